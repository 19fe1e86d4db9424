//! Device and stream arguments: the user's, over the ones that each driver needs.

use std::collections::BTreeMap;

use soapysdr::Args;

use super::quirks::{self, Quirks};
use super::{Result, refuse};
use crate::soapy::Settings;

/// UHD's default of 16 USB frames each way rides out a stall of only a few milliseconds.
const B200_FRAMES: &str = "256";
/// The fastest master clock at which a B210 runs two channels.
const B200_MAX_CLOCK_HZ: f64 = 30.72e6;
/// Powers of two up to 256, which the FPGA's filters can all decimate by, largest first.
const B200_DECIMATIONS: [f64; 9] = [256.0, 128.0, 64.0, 32.0, 16.0, 8.0, 4.0, 2.0, 1.0];

/// The arguments that open one device.
pub struct DeviceArgs {
    args: BTreeMap<String, String>,
    /// The driver that is loaded on this host.
    pub module: String,
    /// The driver of the hardware, which differs from the module through SoapyRemote.
    pub driver: String,
}

impl DeviceArgs {
    /// `text` is the value of the config's `key`.
    pub fn new(key: &str, text: &str, settings: &Settings) -> Result<Self> {
        let args = parse(key, text)?;
        let Some(module) = args.get("driver").map(str::to_owned) else {
            return refuse(format!(
                "{key} names no driver, and without one SoapySDR searches the whole network; \
                 add driver=uhd, driver=bladerf or driver=lime"
            ));
        };
        let driver = match (args.get("remote"), args.get("remote:driver")) {
            _ if module != "remote" => module.clone(),
            (Some(_), Some(driver)) => driver.to_owned(),
            _ => {
                return refuse(format!(
                    "{key} must name the server and its driver, as in \
                     driver=remote,remote=HOST:55132,remote:driver=uhd"
                ));
            }
        };
        let args = args.iter().map(|(key, value)| (key.into(), value.into())).collect();
        let mut this = Self { args, module, driver };
        // SoapyRemote drops a plain `type` on the way to the server.
        if let Some(kind) = this.get("type").map(str::to_owned) {
            this.set("type", &kind);
        }
        if this.driver == "uhd" {
            this.add_b200_defaults(settings.sample_rate_hz);
        }
        if Quirks::of(&this.driver, "").has_pps {
            this.pass_sources(settings)?;
        }
        Ok(this)
    }

    pub fn is_remote(&self) -> bool {
        self.module == "remote"
    }

    pub fn to_args(&self) -> Args {
        self.args.iter().map(|(key, value)| (key.as_str(), value.as_str())).collect()
    }

    /// An argument as the hardware's driver will see it.
    pub fn get(&self, key: &str) -> Option<&str> {
        self.args.get(&format!("remote:{key}")).or(self.args.get(key)).map(String::as_str)
    }

    fn set(&mut self, key: &str, value: &str) {
        let prefix = if self.is_remote() { "remote:" } else { "" };
        self.args.insert(format!("{prefix}{key}"), value.into());
    }

    fn set_default(&mut self, key: &str, value: &str) {
        if self.get(key).is_none() {
            self.set(key, value);
        }
    }

    /// A USRP named by neither type nor address may be a B210, and more frames harm no other. The
    /// master clock is pinned only on a known one, where making a stream would otherwise move it.
    fn add_b200_defaults(&mut self, rate_hz: f64) {
        let is_b200 = self.get("type") == Some("b200");
        let unnamed =
            ["type", "addr", "addr0", "resource"].iter().all(|key| self.get(key).is_none());
        if is_b200 || unnamed {
            self.set_default("num_recv_frames", B200_FRAMES);
            self.set_default("num_send_frames", B200_FRAMES);
        }
        let clocks_hz = B200_DECIMATIONS.map(|decimation| decimation * rate_hz);
        if is_b200 && let Some(hz) = clocks_hz.iter().find(|&&hz| hz <= B200_MAX_CLOCK_HZ) {
            self.set_default("master_clock_rate", &hz.to_string());
        }
    }

    /// The setters reach only the first box of several, so the rest learn their sources this way.
    fn pass_sources(&mut self, settings: &Settings) -> Result<()> {
        let several = self.get("addr1").is_some();
        let sources =
            [("clock_source", &settings.clock_source), ("time_source", &settings.time_source)];
        for (key, source) in sources {
            match source.as_deref().filter(|source| *source != "internal") {
                Some(source) => self.set(key, source),
                None if several => {
                    return refuse(format!(
                        "several USRPs must share 10 MHz and a pulse per second; \
                         cable both and set radio.{key} = \"external\""
                    ));
                }
                None => {}
            }
        }
        Ok(())
    }

    /// The arguments for a stream of `channels`: the transport's, the driver's, then the user's.
    pub fn for_stream(&self, quirks: Quirks, channels: usize, users: &str) -> Result<Args> {
        let transport =
            if self.is_remote() { quirks::remote_stream_args(quirks, channels) } else { "".into() };
        parse("radio.stream_args", &[&transport, quirks.stream_args, users].join(","))
    }
}

/// Unlike the crate's parser, this refuses what it cannot hold.
fn parse(key: &str, text: &str) -> Result<Args> {
    let mut items = text.split(',').filter(|item| !item.trim().is_empty());
    match items.find(|item| !item.contains('=') || item.contains('\0')) {
        Some(item) => refuse(format!("{key} holds {item:?}; write each item as name=value")),
        None => Ok(Args::from(text)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn opened_with(text: &str, sample_rate_hz: f64) -> DeviceArgs {
        let settings = Settings { sample_rate_hz, ..Settings::default() };
        DeviceArgs::new("radio.args", text, &settings).unwrap()
    }

    #[test]
    fn a_b210_gets_frames_and_a_master_clock_unless_the_user_chose() {
        let args = opened_with("driver=uhd,type=b200,num_recv_frames=64", 2e6);
        assert_eq!(args.get("num_recv_frames"), Some("64"));
        assert_eq!(args.get("num_send_frames"), Some("256"));
        assert_eq!(args.get("master_clock_rate"), Some("16000000"));
        let args = opened_with("driver=uhd,serial=A", 2e6);
        assert_eq!(
            (args.get("num_send_frames"), args.get("master_clock_rate")),
            (Some("256"), None)
        );
        assert_eq!(opened_with("driver=uhd,addr=192.0.2.1", 2e6).get("num_send_frames"), None);
    }

    #[test]
    fn through_soapy_remote_the_type_arrives_and_one_lime_read_fills_a_datagram() {
        let remote = "driver=remote,remote=localhost,remote:driver";
        let args = opened_with(&format!("{remote}=uhd,type=b200"), 1e6).to_args();
        assert_eq!(args.get("remote:type"), Some("b200"));
        let lime = opened_with(&format!("{remote}=lime"), 1e6);
        let stream = lime.for_stream(Quirks::of("lime", ""), 2, "latency=1").unwrap();
        assert_eq!((stream.get("remote:mtu"), stream.get("latency")), (Some("8232"), Some("1")));
    }
}
