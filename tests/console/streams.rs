//! The event stream.

use std::thread;

use serde_json::json;

use crate::common::{json_lines, number, of_kind};
use crate::reader::{Reader, run};

#[test]
fn a_stream_brings_the_kinds_that_were_asked_for() {
    let reader = Reader::start(&mut run(""));
    for kind in ["frame", "status"] {
        assert!(reader.stream("").any(|event| event["kind"] == kind));
    }
    assert!(reader.stream("?kinds=scope").take(2).all(|event| event["kind"] == "scope"));
    let mut settings = reader.stream("?kinds=settings%2Cgain");
    reader.patch(r#"{"mode": "omni"}"#).json();
    assert_eq!(settings.next().unwrap()["mode"], "omni");
    reader.request("GET /api/v1/events?kind=frame", &[], "").assert_refused(400, "?kinds=");
}

#[test]
fn a_stream_ends_with_the_last_event_of_the_run() {
    // A run may by chance end just after a batch, but hardly three.
    for _ in 0..3 {
        let mut reader = Reader::start(&mut run("--events log.jsonl"));
        let mut stream = reader.stream("?kinds=frame");
        let mut streamed: Vec<_> = stream.by_ref().take(20).collect();
        reader.stop();
        streamed.extend(stream);
        let log = json_lines(&reader.read("log.jsonl"));
        let logged: Vec<_> = of_kind(&log, "frame").cloned().collect();
        assert!(logged.ends_with(&streamed), "{:?} is not {:?}", streamed.last(), logged.last());
    }
}

/// In lock step the session and the sample path share a thread, so a console that held up the one
/// would stop the other. `benches/console.py` measures memory and losses in real time.
#[test]
fn a_client_that_never_reads_holds_up_nobody_and_is_told_what_it_missed() {
    /// Well beyond the 128 batches of 256 that are kept, and what the sockets' buffers hold.
    const EVENTS: f64 = 150_000.0;
    let mut reader =
        Reader::start(&mut run("--fast --set link.block_symbols=100 --set beam.mode=manual"));
    let stalled = reader.stream("");
    let clients: Vec<_> = (0..19).map(|_| reader.stream("?kinds=status")).collect();
    let clients: Vec<_> = clients
        .into_iter()
        .map(|mut events| {
            thread::spawn(move || events.any(|status| status["beam"]["mode"] == "omni"))
        })
        .collect();

    let frames = || {
        let status = reader.get("status");
        (0..2).map(|place| number(&status["tags"][place]["frames_ok"])).sum::<f64>()
    };
    let (first, mut changes) = (frames(), 0);
    while frames() < first + EVENTS || changes < 100 {
        changes += 1;
        reader.patch(&json!({"weights": [1 + changes % 2, 2]}).to_string()).json();
        thread::sleep(std::time::Duration::from_millis(8));
    }
    reader.patch(r#"{"mode": "omni"}"#).json();
    assert!(clients.into_iter().all(|client| client.join().unwrap()));

    let backlog = stalled.take(EVENTS as usize / 2).position(|event| event["kind"] == "missed");
    assert!(backlog.is_some(), "the stalled client's events were all kept for it");
    assert_eq!(reader.stop()["dropped_events"], 0);
}
