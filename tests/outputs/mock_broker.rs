//! An MQTT 3.1.1 broker on loopback that does what the standard allows and Mosquitto does not.

use std::io::{self, BufReader, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::thread;

const CONNECT: u8 = 1;
const PUBLISH: u8 = 3;
const PINGREQ: u8 = 12;
const CONNACK: [u8; 4] = [0x20, 2, 0, 0];
const PINGRESP: [u8; 2] = [0xD0, 0];

#[derive(Clone, Debug)]
pub struct Publication {
    /// Connections count from 0.
    pub connection: usize,
    pub topic: String,
    pub payload: String,
}

pub enum Response {
    Acknowledge,
    Ignore,
    Close,
}

pub struct MockBroker {
    port: u16,
    received: Arc<Mutex<Vec<Publication>>>,
}

impl MockBroker {
    pub fn start(mut respond: impl FnMut(&Publication) -> Response + Send + 'static) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let broker = Self { port: listener.local_addr().unwrap().port(), received: Arc::default() };
        let received = broker.received.clone();
        thread::spawn(move || {
            for (connection, socket) in listener.incoming().enumerate() {
                // Every connection ends with an error, when the reader hangs up.
                let _ = serve(connection, &socket.unwrap(), |publication| {
                    received.lock().unwrap().push(publication.clone());
                    respond(publication)
                });
            }
        });
        broker
    }

    /// The argument that sends a reader here.
    pub fn argument(&self) -> String {
        format!("--set output.mqtt.broker=127.0.0.1:{}", self.port)
    }

    /// What has come on the topics with this ending, whatever the response.
    pub fn received(&self, ending: &str) -> Vec<Publication> {
        let all = self.received.lock().unwrap();
        all.iter().filter(|publication| publication.topic.ends_with(ending)).cloned().collect()
    }
}

fn serve(
    connection: usize,
    mut socket: &TcpStream,
    mut respond: impl FnMut(&Publication) -> Response,
) -> io::Result<()> {
    socket.set_nodelay(true)?;
    let mut input = BufReader::new(socket);
    loop {
        let (header, body) = read_packet(&mut input)?;
        match header >> 4 {
            CONNECT => socket.write_all(&CONNACK)?,
            PINGREQ => socket.write_all(&PINGRESP)?,
            PUBLISH => {
                let (topic, rest) =
                    body[2..].split_at(u16::from_be_bytes([body[0], body[1]]).into());
                let has_id = header & 0b110 != 0;
                let (id, payload) = rest.split_at(if has_id { 2 } else { 0 });
                let [topic, payload] =
                    [topic, payload].map(|bytes| String::from_utf8(bytes.into()).unwrap());
                match respond(&Publication { connection, topic, payload }) {
                    Response::Acknowledge if has_id => {
                        socket.write_all(&[0x40, 2, id[0], id[1]])?
                    }
                    Response::Acknowledge | Response::Ignore => {}
                    Response::Close => {
                        // Reading on avoids a reset, which could lose acknowledgements under way.
                        socket.shutdown(Shutdown::Write)?;
                        io::copy(&mut input, &mut io::sink())?;
                    }
                }
            }
            _ => {}
        }
    }
}

fn read_packet(input: &mut impl Read) -> io::Result<(u8, Vec<u8>)> {
    let mut next_byte = || {
        let mut byte = [0];
        input.read_exact(&mut byte).map(|()| byte[0])
    };
    let header = next_byte()?;
    let mut len = 0;
    for shift in [0, 7, 14, 21] {
        let byte = next_byte()?;
        len |= usize::from(byte & 0x7F) << shift;
        if byte < 0x80 {
            break;
        }
    }
    let mut body = vec![0; len];
    input.read_exact(&mut body)?;
    Ok((header, body))
}
