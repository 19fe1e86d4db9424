//! Events as CSV, and through a real Mosquitto and a mock broker on loopback.

mod common;
#[path = "outputs/mock_broker.rs"]
mod mock_broker;
#[path = "console/reader.rs"]
mod reader;

use std::collections::BTreeSet;
use std::net::{TcpListener, TcpStream};
use std::process::{Command, Stdio};
use std::time::Duration;

use common::{assert_refused, json, json_lines, number, scatterbeam};
use mock_broker::{MockBroker, Response};
use reader::{LIGHT, Process, Reader, run, until};
use rumqttc::{Client, Event, MqttOptions, Packet, QoS};
use serde_json::Value;
use tempfile::TempDir;

const USER: &str = "lab";
const PASSWORD: &str = "a password of the test";

/// A Mosquitto that asks for a password, and keeps all messages for one subscriber across restarts.
struct Broker {
    process: Option<Process>,
    port: u16,
    folder: TempDir,
}

impl Broker {
    fn new() -> Self {
        let port = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
        let folder = tempfile::tempdir().unwrap();
        // Only as root does it heed `user`, without which it could not write to the folder.
        let config = format!(
            "listener {port} 127.0.0.1\nuser root\npassword_file passwords\npersistence true\n\
             max_queued_messages 0\nset_tcp_nodelay true\n"
        );
        std::fs::write(folder.path().join("config"), config).unwrap();
        let mut passwords = Command::new("mosquitto_passwd");
        let made =
            passwords.args(["-c", "-b", "passwords", USER, PASSWORD]).current_dir(&folder).status();
        assert!(made.expect("these tests need Mosquitto (Debian: mosquitto)").success());
        let mut broker = Self { process: None, port, folder };
        broker.start();
        let (client, mut connection) = broker.subscriber();
        client.subscribe("#", QoS::AtLeastOnce).unwrap();
        connection
            .iter()
            .find(|event| matches!(event.as_ref().unwrap(), Event::Incoming(Packet::SubAck(_))));
        broker
    }

    fn start(&mut self) {
        let path = format!("{}:/usr/sbin:/usr/local/sbin", std::env::var("PATH").unwrap());
        let mut command = Command::new("mosquitto");
        command
            .args(["-c", "config"])
            .env("PATH", path)
            .current_dir(&self.folder)
            .stderr(Stdio::null());
        self.process = Some(Process(command.spawn().unwrap()));
        until(|| TcpStream::connect(("127.0.0.1", self.port)).ok());
    }

    fn stop(&mut self) {
        assert!(self.process.take().unwrap().terminate());
    }

    fn subscriber(&self) -> (Client, rumqttc::Connection) {
        let mut options = MqttOptions::new("subscriber", "127.0.0.1", self.port);
        options.set_clean_session(false).set_credentials(USER, PASSWORD);
        Client::new(options, 8)
    }

    /// All that was published, as topics and payloads.
    fn messages(&self) -> Vec<(String, Value)> {
        let (client, mut connection) = self.subscriber();
        client.publish("end", QoS::AtLeastOnce, false, "null").unwrap();
        let events = std::iter::repeat_with(|| connection.recv_timeout(Duration::from_secs(90)));
        let messages = events.filter_map(|event| match event.unwrap().unwrap() {
            Event::Incoming(Packet::Publish(message)) => {
                Some((message.topic, serde_json::from_slice(&message.payload).unwrap()))
            }
            _ => None,
        });
        messages.take_while(|(topic, _)| topic != "end").collect()
    }

    fn add_to<'a>(&self, command: &'a mut Command) -> &'a mut Command {
        let broker = format!("output.mqtt.broker=127.0.0.1:{}", self.port);
        command.args(["--set", &broker, "--set", &format!("output.mqtt.username={USER}")]);
        command.env("SCATTERBEAM_MQTT_PASSWORD", PASSWORD)
    }
}

#[test]
fn a_broker_that_restarts_misses_no_event() {
    let mut broker = Broker::new();
    let mut command = run("--events log.jsonl --record taken --set output.mqtt.queue=1000000");
    let mut reader = Reader::start(broker.add_to(&mut command));
    reader.status_when(|status| number(&status["mqtt"]["published"]) > 100.0);
    broker.stop();
    reader.status_when(|status| status["mqtt"]["connected"] == false);
    let published = number(&reader.status_after(0.3)["mqtt"]["published"]);
    broker.start();
    reader.status_when(|status| number(&status["mqtt"]["published"]) > published + 500.0);
    reader.patch(r#"{"transmit": false}"#).json();
    reader.status_after(0.2);
    assert_eq!(reader.stop()["dropped_events"], 0);

    let (online, events): (Vec<_>, Vec<_>) =
        broker.messages().into_iter().partition(|(topic, _)| topic == "scatterbeam/reader/online");
    assert_eq!(online.last().unwrap().1, false);
    let as_logged = |(_, mut event): (String, Value)| {
        let fields = event.as_object_mut().unwrap();
        assert!(fields.remove("reader").unwrap() == "reader" && fields.remove("unix_s").is_some());
        event.to_string()
    };
    let received: BTreeSet<_> = events.into_iter().map(as_logged).collect();
    let logged: BTreeSet<_> =
        json_lines(&reader.read("log.jsonl")).iter().map(Value::to_string).collect();
    assert!(received == logged, "{} of {} arrived", received.len(), logged.len());
    assert!(!reader.read("taken.sigmf-meta").contains(PASSWORD));
}

#[test]
fn what_a_small_queue_cannot_hold_is_counted() {
    let mut broker = Broker::new();
    broker.stop();
    let mut reader = Reader::start(
        broker.add_to(&mut run("--fast --events log.jsonl --set output.mqtt.queue=50")),
    );
    reader.status_when(|status| number(&status["mqtt"]["dropped"]) > 0.0);
    reader.patch(r#"{"transmit": false}"#).json();
    reader.status_after(1.0);
    broker.start();
    reader.status_when(|status| number(&status["mqtt"]["published"]) >= 50.0);
    let dropped = number(&reader.stop()["dropped_events"]) as usize;
    let received =
        broker.messages().iter().filter(|(topic, _)| !topic.ends_with("/online")).count();
    assert_eq!((received, received + dropped), (50, reader.read("log.jsonl").lines().count()));
}

#[test]
fn a_refused_password_is_told_and_loses_only_the_events() {
    let broker = Broker::new();
    let mut command = scatterbeam(&format!("run --fast --json --blocks 50 {LIGHT}"));
    let output =
        broker.add_to(&mut command).env("SCATTERBEAM_MQTT_PASSWORD", "wrong").output().unwrap();
    assert!(String::from_utf8_lossy(&output.stderr).contains("NotAuthorized"));
    let summary: Value = serde_json::from_slice(&output.stdout).unwrap();
    assert!(number(&summary["dropped_events"]) > number(&summary["tags"][0]["frames_ok"]));
}

#[test]
fn readers_share_a_broker_and_names_stay_one_level_of_a_topic() {
    let broker = Broker::new();
    let mut frames = 0.0;
    for name in ["dock/1", "dock 2"] {
        let mut command = scatterbeam(&format!("run --fast --json --blocks 200 {LIGHT}"));
        for change in [
            &format!("output.mqtt.reader={name}"),
            "output.mqtt.queue=4",
            "output.mqtt.kinds=['frame']",
            "tags=[{id='a/+#ü', distance_m=3}]",
        ] {
            command.args(["--set", change]);
        }
        let tag = json(broker.add_to(&mut command))["tags"][0].take();
        frames += number(&tag["frames_ok"]) + number(&tag["frames_bad"]);
    }
    let mut messages = broker.messages();
    messages.retain(|(topic, _)| !topic.ends_with("/online"));
    assert_eq!(messages.len() as f64, frames);
    assert!(messages.iter().all(|(_, event)| event["tag"] == "a/+#ü"));
    let topics: BTreeSet<_> = messages.into_iter().map(|(topic, _)| topic).collect();
    let topic = |reader| format!("scatterbeam/{reader}/tags/a%2F%2B%23%C3%BC/frame");
    assert_eq!(topics, ["dock%2F1", "dock%202"].map(topic).into());
}

#[test]
fn a_topic_that_the_broker_refuses_holds_up_no_other() {
    const FORBIDDEN: &str = "/near/frame";
    let broker = MockBroker::start(|publication| {
        if publication.topic.ends_with(FORBIDDEN) { Response::Close } else { Response::Acknowledge }
    });
    let mut reader = Reader::start(&mut run(&broker.argument()));
    until(|| {
        assert!(broker.received(FORBIDDEN).len() < 10, "the refused topic is tried for ever");
        (broker.received("/far/frame").len() > 200).then_some(())
    });
    let summary = reader.stop();
    let frames = |tag: &Value| number(&tag["frames_ok"]) + number(&tag["frames_bad"]);
    assert_eq!(broker.received("/far/frame").len() as f64, frames(&summary["tags"][1]));
    assert_eq!(number(&summary["dropped_events"]), frames(&summary["tags"][0]));
}

#[test]
fn an_event_whose_acknowledgement_is_overtaken_is_sent_again() {
    const OVERTAKEN: usize = 20;
    let mut frames = 0..;
    let broker = MockBroker::start(move |publication| {
        match publication.topic.ends_with("/frame").then(|| frames.next().unwrap()) {
            Some(OVERTAKEN) => Response::Ignore,
            Some(index) if index == OVERTAKEN + 5 => Response::Close,
            _ => Response::Acknowledge,
        }
    });
    let _reader = Reader::start(&mut run(&broker.argument()));
    let frames =
        until(|| Some(broker.received("/frame")).filter(|frames| frames.len() > OVERTAKEN + 7));
    let resent: Vec<_> = frames.iter().filter(|frame| frame.connection == 1).collect();
    assert_eq!(resent[0].payload, frames[OVERTAKEN].payload);
    assert_eq!(resent[1].payload, frames[OVERTAKEN + 5].payload);
}

#[test]
fn online_is_repeated_so_that_the_late_will_of_an_earlier_process_does_not_stand() {
    let broker = MockBroker::start(|_| Response::Acknowledge);
    let _reader = Reader::start(&mut run(&broker.argument()));
    let online = until(|| Some(broker.received("/online")).filter(|online| online.len() > 1));
    assert!(online.iter().all(|said| said.connection == 0 && said.payload == "true"), "{online:?}");
}

#[test]
fn a_bad_output_section_is_refused() {
    for (changes, words) in [
        ("output.mqtt.reader=dock", "give HOST or HOST:PORT"),
        ("output.mqtt.broker=127.0.0.1:port", "give HOST or HOST:PORT"),
        ("output.mqtt.broker=127.0.0.1 --set output.mqtt.topic=a/#", "MQTT reserves"),
        ("output.mqtt.broker=127.0.0.1 --set output.mqtt.queue=0", "out of range"),
        ("output.mqtt.broker=127.0.0.1 --set output.mqtt.password=secret", "unknown key"),
        ("console.hosts=['bench:80']", "not a host name"),
    ] {
        assert_refused(&mut scatterbeam(&format!("plan --set {changes}")), words);
    }
}

#[test]
fn csv_has_the_tag_events_of_the_log_and_keeps_text_as_text() {
    let folder = tempfile::tempdir().unwrap();
    let [log, table] = ["log.jsonl", "table.CSV"].map(|name| {
        let mut command = scatterbeam(&format!("run --fast --blocks 100 --events {name} --set"));
        common::stdout(
            command.arg(r#"tags=[{id="=1+1"}, {id="a,\"b\"\nc"}]"#).current_dir(&folder),
        );
        std::fs::read_to_string(folder.path().join(name)).unwrap()
    });
    let mut events = json_lines(&log);
    events.retain(|event| event["tag"].is_string());
    let rows: Vec<std::collections::HashMap<String, String>> =
        csv::Reader::from_reader(table.as_bytes()).deserialize().map(Result::unwrap).collect();
    assert!(rows.len() == events.len() && rows.len() > 100);
    for (row, event) in rows.iter().zip(&events) {
        assert_eq!(row["tag"], if event["tag"] == "=1+1" { "'=1+1" } else { "a,\"b\"\nc" });
        assert_eq!(event["kind"], row["kind"]);
        assert_eq!(row["sinr_db"].parse().ok(), event["sinr_db"].as_f64());
        assert_eq!(row["payload"].strip_prefix("0x"), event["payload"].as_str());
    }
}
