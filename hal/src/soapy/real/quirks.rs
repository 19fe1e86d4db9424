//! Every way in which one driver differs from another.

/// What a host must know of a driver. The defaults suit one that behaves as SoapySDR documents.
#[derive(Clone, Copy, Debug)]
pub struct Quirks {
    /// The Debian package that holds the driver.
    pub package: Option<&'static str>,
    /// Several receive channels start only at a given time.
    pub timed_rx_start: bool,
    /// An unstamped write goes out at once. Otherwise only a burst's first write may be stamped.
    pub stamp_every_write: bool,
    /// Stamps count at the rate that was asked for, not the one read back.
    pub stamps_at_requested_rate: bool,
    /// The clock stands still unless the receiver runs, and cannot be set.
    pub clock_needs_rx: bool,
    /// The clock can be set on a pulse per second, and further boxes take their sources from the
    /// device arguments.
    pub has_pps: bool,
    /// The default connector is of no use.
    pub needs_port: bool,
    /// A stream's channels must count up from 0.
    pub channels_from_zero: bool,
    /// Two channels one way need two the other way.
    pub equal_channel_counts: bool,
    /// Stopping DC tracking freezes the correction, which must then be cleared.
    pub dc_freezes: bool,
    /// It calibrates before the streams exist, and does so again only after a long retune.
    pub recalibrates_on_retune: bool,
    /// The oldest FPGA image that stamps two channels correctly.
    pub least_fpga: Option<[u32; 3]>,
    pub stream_args: &'static str,
    /// The transport's round trip.
    pub latency_s: f64,
    /// Samples that wait in part-filled buffers, both ways together.
    pub buffered: u64,
    /// The silence that must lie between bursts, in samples.
    pub pause: u64,
    /// What cannot be switched off, for the operator to know.
    pub caveat: Option<&'static str>,
    /// A further suspect when the radio does not hear itself.
    pub if_unheard: &'static str,
}

const STANDARD: Quirks = Quirks {
    package: None,
    timed_rx_start: false,
    stamp_every_write: false,
    stamps_at_requested_rate: false,
    clock_needs_rx: false,
    has_pps: false,
    needs_port: false,
    channels_from_zero: false,
    equal_channel_counts: false,
    dc_freezes: false,
    recalibrates_on_retune: false,
    least_fpga: None,
    stream_args: "",
    latency_s: 10e-3,
    buffered: 8192,
    pause: 1024,
    caveat: Some("this driver is not a known one; it must stamp samples in both directions"),
    if_unheard: "",
};

const UHD: Quirks = Quirks {
    package: Some("soapysdr-module-uhd"),
    timed_rx_start: true,
    has_pps: true,
    dc_freezes: true,
    latency_s: 2e-3,
    buffered: 4096,
    caveat: None,
    ..STANDARD
};

const USRP_B2XX: Quirks = Quirks {
    equal_channel_counts: true,
    dc_freezes: false,
    recalibrates_on_retune: true,
    caveat: Some("IQ tracking stays on, because SoapySDR's C interface cannot stop it"),
    ..UHD
};

const USRP_N3XX: Quirks = Quirks {
    caveat: Some("DC tracking stays on; tracking_cals=OFF in radio.args stops IQ tracking"),
    ..UHD
};

const BLADERF: Quirks = Quirks {
    package: Some("soapysdr-module-bladerf"),
    channels_from_zero: true,
    least_fpga: Some([0, 15, 3]),
    stream_args: "meta=meta",
    latency_s: 2e-3,
    buffered: 2 * 4096,
    pause: 3 * 4096,
    caveat: Some("DC and IQ tracking stay on, because the driver cannot stop them"),
    if_unheard: " With two channels, libbladeRF must be 2024.05 or newer.",
    ..STANDARD
};

const LIME: Quirks = Quirks {
    package: Some("soapysdr-module-lms7"),
    stamp_every_write: true,
    stamps_at_requested_rate: true,
    clock_needs_rx: true,
    needs_port: true,
    stream_args: "latency=0",
    latency_s: 3e-3,
    buffered: 4096,
    caveat: None,
    ..STANDARD
};

/// SoapyRemote's default of UDP loses datagrams, and its default size is a few dozen samples.
pub const REMOTE_STREAM_ARGS: &str = "remote:prot=tcp,remote:mtu=32100";
pub const REMOTE_PACKAGE: &str = "soapysdr-module-remote";
/// What the network and the server's two threads add to the round trip.
pub const REMOTE_LATENCY_S: f64 = 15e-3;

impl Quirks {
    /// `driver` is the user's `driver=`, since a device's own driver key names its link or its
    /// family. `hardware` is its hardware key, or empty before it is open.
    pub fn of(driver: &str, hardware: &str) -> Self {
        match (driver, hardware.to_uppercase().get(..2)) {
            ("uhd", Some("B2")) => USRP_B2XX,
            ("uhd", Some("N3")) => USRP_N3XX,
            ("uhd", _) => UHD,
            ("bladerf", _) => BLADERF,
            ("lime", _) => LIME,
            _ => STANDARD,
        }
    }
}
