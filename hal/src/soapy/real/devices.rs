//! Finds and opens the hardware.

use soapysdr::{Args, Device};

use super::arguments::DeviceArgs;
use super::quirks::{self, Quirks};
use super::{Result, library, refuse};
use crate::RadioError;
use crate::soapy::Settings;

/// The one or two devices of a radio, open but not yet set.
pub struct Devices {
    pub(super) tx: Unit,
    /// The receiver, if it is another device.
    pub(super) second: Option<Unit>,
}

/// One SoapySDR device.
pub(super) struct Unit {
    pub device: Device,
    pub quirks: Quirks,
    pub name: String,
    pub args: DeviceArgs,
}

impl Devices {
    /// Opens the devices that `settings` name. Nothing is searched for but those.
    pub fn open(settings: &Settings) -> Result<Self> {
        library::capture_log();
        let tx = Unit::open("radio.args", &settings.args, settings)?;
        if settings.rx_args.trim().is_empty() {
            return Ok(Self { tx, second: None });
        }
        if tx.quirks.clock_needs_rx {
            return refuse(format!(
                "the clock of a {} runs only while it receives, so it cannot be a transmitter \
                 alone; swap the two devices, or leave radio.rx_args out",
                tx.name
            ));
        }
        Ok(Self { tx, second: Some(Unit::open("radio.rx_args", &settings.rx_args, settings)?) })
    }

    /// The hardware and the versions of its software, a line for each.
    pub fn describe(&self) -> Vec<String> {
        let drivers = library::drivers();
        let mut lines = vec![format!("SoapySDR {}", library::version())];
        for unit in self.units() {
            let driver = drivers.iter().find(|driver| driver.name == unit.args.module);
            let version = driver.map_or("", |driver| &driver.version);
            lines.push(format!("{} through {} {version}", unit.name, unit.args.module));
            let info = unit.device.hardware_info().unwrap_or_else(|_| Args::new());
            let telling = |key: &str| key.to_lowercase().contains("ver") || key.ends_with("serial");
            let facts = info.iter().filter(|(key, _)| telling(key));
            lines.extend(facts.map(|(key, value)| format!("{key} {value}")));
        }
        lines
    }

    pub(super) fn rx(&self) -> &Unit {
        self.second.as_ref().unwrap_or(&self.tx)
    }

    pub(super) fn units(&self) -> impl Iterator<Item = &Unit> {
        std::iter::once(&self.tx).chain(&self.second)
    }
}

impl Unit {
    fn open(key: &str, text: &str, settings: &Settings) -> Result<Self> {
        let args = DeviceArgs::new(key, text, settings)?;
        let package = match args.is_remote() {
            true => Some(quirks::REMOTE_PACKAGE),
            false => Quirks::of(&args.driver, "").package,
        };
        let device = Device::new(args.to_args())
            .map_err(|error| not_opened(text, &args.module, package, &error))?;
        let name = device.hardware_key().unwrap_or_else(|_| args.driver.clone());
        Ok(Self { quirks: Quirks::of(&args.driver, &name), device, name, args })
    }

    pub fn latency_s(&self) -> f64 {
        self.quirks.latency_s + if self.args.is_remote() { quirks::REMOTE_LATENCY_S } else { 0.0 }
    }
}

fn not_opened(
    args: &str,
    module: &str,
    package: Option<&str>,
    error: &soapysdr::Error,
) -> RadioError {
    let drivers = library::drivers();
    if drivers.iter().any(|driver| driver.name == module && driver.error.is_empty()) {
        return RadioError::Device(format!(
            "no radio could be opened with {args} ({}); check its cable and power, that you may \
             use its USB or network port, and that no other program has it",
            error.message.trim()
        ));
    }
    let (usable, broken): (Vec<_>, Vec<_>) = drivers.iter().partition(|one| one.error.is_empty());
    let names: Vec<_> = usable.iter().map(|driver| driver.name.as_str()).collect();
    let errors = broken.iter().map(|driver| format!("; a module failed to load: {}", driver.error));
    RadioError::Settings(format!(
        "the SoapySDR driver \"{module}\" is not installed; {} (installed: {}){}",
        package.map_or("check the name, or install its module".into(), |package| format!(
            "on Debian, install {package}"
        )),
        if names.is_empty() { "none".into() } else { names.join(", ") },
        String::from_iter(errors)
    ))
}
