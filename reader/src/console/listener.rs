//! Where the console listens, and the token that it asks for.

use std::io;
use std::net::{Ipv4Addr, SocketAddr, TcpListener};

use scatterbeam_core::{Error, Event, EventSink, Result};

const DEFAULT_PORT: u16 = 8915;
const TOKEN_VARIABLE: &str = "SCATTERBEAM_TOKEN";
const MIN_TOKEN_BYTES: usize = 16;

/// A bound port. It is opened before the radio, so that a refusal comes before any transmission.
pub struct BoundListener {
    listener: TcpListener,
    pub(super) address: SocketAddr,
    pub(super) token: Option<String>,
}

/// Reads `IP:PORT`, or `localhost:PORT` or `PORT` for loopback.
pub fn parse_address(text: &str) -> std::result::Result<SocketAddr, &'static str> {
    let port = text.strip_prefix("localhost:").unwrap_or(text).parse();
    port.map(loopback).or_else(|_| text.parse()).map_err(|_| "give IP:PORT, such as 127.0.0.1:8915")
}

fn loopback(port: u16) -> SocketAddr {
    (Ipv4Addr::LOCALHOST, port).into()
}

impl BoundListener {
    /// Without an address: the usual port on loopback or, if another reader has that, any other.
    pub fn open(wanted: Option<SocketAddr>) -> Result<Self> {
        let address = wanted.unwrap_or(loopback(DEFAULT_PORT));
        let token = token()?;
        if token.is_none() && !address.ip().is_loopback() {
            return Err(Error::input(format_args!(
                "--listen {address} would let other machines drive the transmitter, so it needs a \
                 token; set one, as in: export {TOKEN_VARIABLE}=$(openssl rand -hex 16)"
            )));
        }
        let bound = match TcpListener::bind(address) {
            Err(_) if wanted.is_none() => TcpListener::bind(loopback(0)),
            bound => bound,
        };
        let open =
            |listener: TcpListener| Ok(Self { address: listener.local_addr()?, listener, token });
        bound.and_then(open).map_err(|error| {
            let cause = match error.kind() {
                io::ErrorKind::AddrInUse => "the port is already in use".to_owned(),
                _ => error.to_string(),
            };
            Error::input(format_args!(
                "cannot serve the console on {address}: {cause}; choose another address with \
                 --listen, or port 0 for any free one"
            ))
        })
    }

    /// To be called inside the runtime that will use it.
    pub(super) fn listener(&self) -> io::Result<tokio::net::TcpListener> {
        self.listener.set_nonblocking(true)?;
        tokio::net::TcpListener::from_std(self.listener.try_clone()?)
    }

    pub fn announcer(&self) -> Announcer {
        Announcer(Some(self.address))
    }
}

/// Logs the console's address when the run begins.
pub struct Announcer(Option<SocketAddr>);

impl EventSink for Announcer {
    fn is_wanted(&self) -> bool {
        self.0.is_some()
    }

    fn send(&mut self, _: &Event) {
        match self.0.take() {
            Some(address) if address.ip().is_unspecified() => {
                let shown = loopback(address.port());
                tracing::info!(
                    "the console is at http://{shown}/ and this machine's other addresses"
                );
            }
            Some(address) => tracing::info!("the console is at http://{address}/"),
            None => {}
        }
    }
}

/// It comes from the environment, as other users can read a command line.
fn token() -> Result<Option<String>> {
    let Some(token) = std::env::var_os(TOKEN_VARIABLE).filter(|token| !token.is_empty()) else {
        return Ok(None);
    };
    let is_sound = |token: &String| {
        token.len() >= MIN_TOKEN_BYTES && token.bytes().all(|byte| byte.is_ascii_graphic())
    };
    token.into_string().ok().filter(is_sound).map(Some).ok_or_else(|| {
        Error::input(format_args!(
            "{TOKEN_VARIABLE} must be at least {MIN_TOKEN_BYTES} ASCII characters, without spaces"
        ))
    })
}
