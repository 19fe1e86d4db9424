//! What the console refuses.

use std::io::BufReader;
use std::net::TcpListener;

use serde_json::json;

use crate::common::{assert_refused, scatterbeam};
use crate::reader::{Answer, JSON, Reader, run, until};

const TOKEN: &str = "a-token-of-some-length";
const OMNI: &str = r#"{"mode": "omni"}"#;

#[test]
fn other_sites_cannot_drive_it() {
    let reader = Reader::start(&mut run(r#"--set console.hosts=["bench.example"]"#));
    let patch = |headers: &[&str]| reader.request("PATCH /api/v1/beam", headers, OMNI);
    for host in
        ["other.example", "localhost.other.example", "other.example@localhost", "192.0.2.1", ""]
    {
        let host = format!("Host: {host}");
        patch(&[JSON, &host]).assert_refused(403, "console.hosts");
        reader.request("GET /", &[&host], "").assert_refused(403, "Host");
    }
    for header in [
        "Origin: http://other.example",
        "Origin: null",
        "Origin: http://127.0.0.1:1",
        "Sec-Fetch-Site: cross-site",
    ] {
        patch(&[JSON, header]).assert_refused(403, "Origin");
        reader.request("GET /api/v1/events", &[header], "").assert_refused(403, "Origin");
    }
    patch(&["Content-Type: text/plain"]).assert_refused(415, "application/json");
    assert_eq!(reader.patch("{}").json()["mode"], "adaptive");

    for host in ["localhost:9000", "[::1]:9000", "Bench.example", &reader.address.to_string()] {
        patch(&[JSON, &format!("Host: {host}"), &format!("Origin: http://{host}")]).json();
    }
    let page = reader.request("GET /", &["Sec-Fetch-Site: cross-site"], "");
    assert!(page.status == 200 && page.head.contains("frame-ancestors 'none'"));
}

#[test]
fn an_address_beyond_loopback_needs_a_sound_token() {
    let everywhere = || scatterbeam("run --blocks 1 --listen 0.0.0.0:0");
    assert_refused(everywhere().env_remove("SCATTERBEAM_TOKEN"), "needs a token");
    assert_refused(everywhere().env("SCATTERBEAM_TOKEN", ""), "needs a token");
    assert_refused(everywhere().env("SCATTERBEAM_TOKEN", "short"), "at least 16");
}

#[test]
fn the_token_guards_every_route_and_is_never_stored() {
    let mut reader = Reader::start(run("--record taken").env("SCATTERBEAM_TOKEN", TOKEN));
    let right = format!("Authorization: Bearer {TOKEN}");
    let document = reader.request("GET /api/v1/openapi.json", &[&right], "").json();
    for (path, methods) in document["paths"].as_object().unwrap() {
        for method in methods.as_object().unwrap().keys() {
            for offered in ["Accept: */*", &right[..right.len() - 1], &format!("{right}x")] {
                let request = format!("{} {path}", method.to_uppercase());
                reader.request(&request, &[JSON, offered], OMNI).assert_refused(401, "Bearer");
            }
        }
    }
    assert_eq!(
        reader.request("PATCH /api/v1/beam", &[JSON, &right], "{}").json()["mode"],
        "adaptive"
    );
    assert_eq!(reader.request("GET /", &[], "").status, 200);
    let config = reader.request("GET /api/v1/config", &[&right], "").body;
    reader.stop();
    for text in [config, reader.read("taken.sigmf-meta")] {
        assert!(text.contains("[console]") && !text.contains(TOKEN));
    }
}

#[test]
fn a_real_radio_gets_no_console_without_transmit() {
    let output = run("--set radio.backend=soapy --set radio.args=driver=none").output().unwrap();
    let log = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.code() == Some(2) && !log.contains("http://"), "{log}");
}

#[test]
fn recordings_stay_in_their_folder() {
    let reader = Reader::start(&mut run(""));
    let absolute = reader.folder.path().join("out").display().to_string();
    for name in ["../out", &absolute, "a/../../out", r"..\out", "..", "", "a\0", &"a".repeat(65)] {
        let body = json!({ "name": name }).to_string();
        reader
            .request("POST /api/v1/recording", &[JSON], &body)
            .assert_refused(422, "recordings folder");
    }
    assert_eq!(reader.folder.path().read_dir().unwrap().count(), 0);

    #[cfg(unix)]
    {
        let folder = reader.folder.path().join("recordings");
        std::fs::create_dir(&folder).unwrap();
        std::os::unix::fs::symlink(&absolute, folder.join("link.sigmf-data")).unwrap();
        let answer = reader.request("POST /api/v1/recording", &[JSON], r#"{"name": "link"}"#);
        answer.assert_refused(409, "exists");
        assert!(!std::path::Path::new(&absolute).exists());
    }
}

#[test]
fn bodies_streams_and_connections_are_limited() {
    let reader = Reader::start(&mut run(""));
    let padded = |bytes: usize| format!("{OMNI}{}", " ".repeat(bytes - OMNI.len()));
    reader.patch(&padded(16_385)).assert_refused(413, "16384 bytes");
    reader.patch(&padded(16_384)).json();

    let open_stream = || reader.request("GET /api/v1/events?kinds=status", &[], "");
    let mut streams: Vec<_> = (0..32).map(|_| reader.stream("?kinds=status")).collect();
    open_stream().assert_refused(429, "32 event streams");
    reader.patch(r#"{"transmit": false}"#).json();
    streams.pop();
    until(|| (open_stream().status == 200).then_some(()));
    drop(streams);
    until(|| reader.request("GET /metrics", &[], "").body.contains("streams 0\n").then_some(()));

    let idle: Vec<_> = (0..128).map(|_| reader.connect()).collect();
    Answer::read(BufReader::new(reader.connect())).assert_refused(503, "128 connections");
    drop(idle);
}

#[test]
fn a_port_in_use_is_refused_before_anything_is_written() {
    let (taken, folder) = (TcpListener::bind("127.0.0.1:0").unwrap(), tempfile::tempdir().unwrap());
    let arguments = format!("run --blocks 1 --events log --listen {}", taken.local_addr().unwrap());
    assert_refused(scatterbeam(&arguments).current_dir(&folder), "already in use; choose another");
    assert_eq!(folder.path().read_dir().unwrap().count(), 0);
    assert_refused(&mut scatterbeam("run --listen nowhere"), "give IP:PORT");
}

#[test]
fn only_a_run_that_is_no_batch_serves_unasked_and_then_on_loopback() {
    for (flag, serves) in [("", true), ("--fast", false), ("--json", false)] {
        let output = scatterbeam(&format!("run --blocks 1 {flag}")).output().unwrap();
        let log = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.success() && log.contains("http://127.0.0.1:") == serves, "{log}");
    }
}
