//! A running reader, and just enough HTTP to send it exactly what a test wants.
#![allow(dead_code, reason = "each test file uses its own part of this")]

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::process::{Child, Command, Stdio};
use std::thread;
use std::time::{Duration, Instant};

use serde_json::Value;
use tempfile::TempDir;

use crate::common::{number, scatterbeam};

/// Far beyond any wait on an idle machine, so that a busy one fails nothing.
const TIMEOUT: Duration = Duration::from_secs(90);
/// A tenth of the default sample rate.
pub const LIGHT: &str = "--set radio.sample_rate_hz=2e5 --set link.samples_per_symbol=2";
pub const JSON: &str = "Content-Type: application/json";

/// A child process that does not outlive its test.
pub struct Process(pub Child);

impl Process {
    /// Ends it as Ctrl-C or a service manager would, and returns whether it succeeded.
    pub fn terminate(&mut self) -> bool {
        Command::new("sh").args(["-c", &format!("kill {}", self.0.id())]).status().unwrap();
        self.0.wait().unwrap().success()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

pub struct Reader {
    process: Process,
    pub address: SocketAddr,
    /// Its working directory.
    pub folder: TempDir,
}

#[derive(Debug)]
pub struct Answer {
    pub status: u16,
    pub head: String,
    pub body: String,
}

/// `run` with a light load and a console on any free port.
pub fn run(arguments: &str) -> Command {
    let mut command = scatterbeam(&format!("run --json --listen 127.0.0.1:0 {LIGHT} {arguments}"));
    command.env_remove("SCATTERBEAM_TOKEN");
    command
}

impl Reader {
    pub fn start(command: &mut Command) -> Self {
        let folder = tempfile::tempdir().unwrap();
        command.current_dir(&folder).stdout(Stdio::piped()).stderr(Stdio::piped());
        let mut process = Process(command.spawn().unwrap());
        let mut log = BufReader::new(process.0.stderr.take().unwrap()).lines().map(Result::unwrap);
        let address = |line: String| {
            eprintln!("{line}");
            line.split_once("http://")?.1.trim_end_matches('/').parse().ok()
        };
        let address = log.find_map(address).expect("the reader printed no address");
        thread::spawn(move || log.for_each(|line| eprintln!("{line}")));
        Self { process, address, folder }
    }

    /// Ends the run, and returns its summary.
    pub fn stop(&mut self) -> Value {
        assert!(self.process.terminate());
        serde_json::from_reader(self.process.0.stdout.take().unwrap()).unwrap()
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.folder.path().join(name)).unwrap()
    }

    pub fn connect(&self) -> TcpStream {
        let socket = TcpStream::connect(self.address).unwrap();
        socket.set_read_timeout(Some(TIMEOUT)).unwrap();
        socket
    }

    /// Sends a request such as `GET /metrics` in HTTP/1.0, whose answers are never chunked. The
    /// Host is the reader's, unless one of the `headers` is another.
    pub fn open(&self, request: &str, headers: &[&str], body: &str) -> BufReader<TcpStream> {
        let mut head = format!("{request} HTTP/1.0\r\nContent-Length: {}\r\n", body.len());
        if !headers.iter().any(|header| header.starts_with("Host:")) {
            head += &format!("Host: {}\r\n", self.address);
        }
        head.extend(headers.iter().flat_map(|header| [header, "\r\n"]));
        let mut socket = self.connect();
        socket.write_all(format!("{head}\r\n{body}").as_bytes()).unwrap();
        BufReader::new(socket)
    }

    pub fn request(&self, request: &str, headers: &[&str], body: &str) -> Answer {
        Answer::read(self.open(request, headers, body))
    }

    #[track_caller]
    pub fn get(&self, route: &str) -> Value {
        self.request(&format!("GET /api/v1/{route}"), &[], "").json()
    }

    pub fn patch(&self, change: &str) -> Answer {
        self.request("PATCH /api/v1/beam", &[JSON], change)
    }

    /// An event stream, once the reader has accepted it.
    pub fn stream(&self, query: &str) -> impl Iterator<Item = Value> + use<> {
        let mut stream = self.open(&format!("GET /api/v1/events{query}"), &[], "");
        assert!(head(&mut stream).contains("content-type: text/event-stream"));
        let event =
            |line: String| Some(serde_json::from_str(line.strip_prefix("data: ")?).unwrap());
        stream.lines().map_while(Result::ok).filter_map(event)
    }

    /// The first status of which `holds` is true.
    #[track_caller]
    pub fn status_when(&self, holds: impl Fn(&Value) -> bool) -> Value {
        until(|| Some(self.get("status")).filter(&holds))
    }

    /// The status after this much more signal.
    pub fn status_after(&self, seconds: f64) -> Value {
        let end_s = number(&self.get("status")["time_s"]) + seconds;
        self.status_when(|status| number(&status["time_s"]) >= end_s)
    }
}

fn head(socket: &mut impl BufRead) -> String {
    let lines = socket.lines().map(Result::unwrap);
    lines.take_while(|line| !line.is_empty()).collect::<Vec<_>>().join("\n")
}

impl Answer {
    pub fn read(mut socket: impl BufRead) -> Self {
        let (head, mut body) = (head(&mut socket), String::new());
        let length = head.lines().find_map(|line| line.strip_prefix("content-length: "));
        socket
            .take(length.map_or(0, |bytes| bytes.parse().unwrap()))
            .read_to_string(&mut body)
            .unwrap();
        Self { status: head[9..12].parse().unwrap(), head, body }
    }

    #[track_caller]
    pub fn json(&self) -> Value {
        assert!(self.status < 300, "{self:?}");
        serde_json::from_str(&self.body).unwrap()
    }

    #[track_caller]
    pub fn assert_refused(&self, status: u16, words: &str) {
        let body: Value = serde_json::from_str(&self.body).unwrap_or_default();
        let says_why = body["error"].as_str().is_some_and(|why| why.contains(words));
        assert!(self.status == status && says_why, "{self:?}");
    }
}

#[track_caller]
pub fn until<T>(mut probe: impl FnMut() -> Option<T>) -> T {
    let began = Instant::now();
    loop {
        if let Some(value) = probe() {
            return value;
        }
        assert!(began.elapsed() < TIMEOUT, "it never happened");
        thread::sleep(Duration::from_millis(25));
    }
}
