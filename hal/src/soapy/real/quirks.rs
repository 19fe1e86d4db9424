//! Every way in which one driver differs from another.

/// Where written samples wait for their time. Sizes are in samples of one channel.
#[derive(Clone, Copy, Debug)]
pub enum Queue {
    Unknown,
    /// In the FPGA alone, under flow control.
    Fpga(u64),
    /// In the FPGA, and in `num_send_frames` USB frames that the channels share.
    UsbFrames {
        fpga: u64,
    },
    /// In `buffers` buffers of `buflen` that the channels share. They also set what is held back.
    SharedBuffers,
    /// In a FIFO of `bufferLength` on the host.
    HostFifo,
}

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
    /// A change of filter restarts the board, so the filter is set only if the user asks.
    pub filter_restarts_board: bool,
    /// The driver's name for a 10 MHz reference from outside.
    pub external_clock: &'static str,
    /// What to add when the driver offers no choice of reference.
    pub if_no_clock_source: &'static str,
    /// Two transmit channels stay in step only while writes come closer together than this.
    pub max_write_gap_s: Option<f64>,
    /// The time between requests for the transmit status, where each costs a round trip.
    pub status_period_s: f64,
    /// Through SoapyRemote, a datagram may hold no more samples than this, which one read gives.
    pub remote_read_len: Option<usize>,
    pub queue: Queue,
    /// The oldest FPGA image that stamps two channels correctly.
    pub min_fpga: Option<[u32; 3]>,
    pub stream_args: &'static str,
    /// The transport's round trip.
    pub latency_s: f64,
    /// Samples that wait in part-filled buffers, both ways together.
    pub held: u64,
    /// A write may wait for a transfer of the MTU to fill, and a burst be padded to a whole one.
    pub may_pad_transfers: bool,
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
    filter_restarts_board: false,
    external_clock: "external",
    if_no_clock_source: "",
    max_write_gap_s: None,
    status_period_s: 0.0,
    remote_read_len: None,
    queue: Queue::Unknown,
    min_fpga: None,
    stream_args: "",
    latency_s: 10e-3,
    held: 8192,
    may_pad_transfers: true,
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
    held: 4096,
    may_pad_transfers: false,
    caveat: None,
    ..STANDARD
};

const USRP_B2XX: Quirks = Quirks {
    equal_channel_counts: true,
    dc_freezes: false,
    recalibrates_on_retune: true,
    queue: Queue::UsbFrames { fpga: 1 << 14 },
    caveat: Some("IQ tracking stays on, because SoapySDR's C interface cannot stop it"),
    ..UHD
};

const USRP_X3XX: Quirks = Quirks { queue: Queue::Fpga(1 << 17), ..UHD };

const USRP_N3XX: Quirks = Quirks {
    filter_restarts_board: true,
    queue: Queue::Fpga(1 << 16),
    caveat: Some("DC tracking stays on; tracking_cals=OFF in radio.args stops IQ tracking"),
    ..UHD
};

const BLADERF: Quirks = Quirks {
    package: Some("soapysdr-module-bladerf"),
    channels_from_zero: true,
    min_fpga: Some([0, 15, 3]),
    external_clock: "ref_in",
    status_period_s: 20e-3,
    queue: Queue::SharedBuffers,
    // The default of 32 buffers holds 33 ms to transmit and 16 ms received, at 2 MS/s.
    stream_args: "meta=meta,buffers=256,transfers=32",
    latency_s: 2e-3,
    may_pad_transfers: false,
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
    // The driver's wait is 100 ms.
    max_write_gap_s: Some(80e-3),
    remote_read_len: Some(1020),
    queue: Queue::HostFifo,
    // A lower latency gives two channels a transfer size of zero. The calibration sends tones that
    // no clamp reaches: at full scale on transmit, and 9.5 MHz up at a gain of its own on receive.
    stream_args: "latency=0.25,skipCal=true",
    latency_s: 3e-3,
    held: 4096,
    may_pad_transfers: false,
    if_no_clock_source: " (SoapyLMS7 has one from LimeSuite 23.10 on)",
    caveat: Some("DC and IQ calibration are skipped unless radio.stream_args has skipCal=false"),
    ..STANDARD
};

/// SoapyRemote's headers in each datagram, and one sample as these drivers give it, in bytes.
const REMOTE_HEADER_BYTES: usize = 72;
const NATIVE_SAMPLE_BYTES: usize = 4;
/// About a thousand samples on each of four channels.
const REMOTE_DATAGRAM_BYTES: usize = 32100;
pub const REMOTE_PACKAGE: &str = "soapysdr-module-remote";
/// What the network and the server's two threads add to the round trip.
pub const REMOTE_LATENCY_S: f64 = 15e-3;

/// SoapyRemote's default of UDP loses datagrams, and its default size is a few dozen samples. Its
/// server tops a datagram up by a read with no timeout, in which a LimeSDR can lose a packet.
pub fn remote_stream_args(quirks: Quirks, channels: usize) -> String {
    let one_read = |len| REMOTE_HEADER_BYTES + len * channels * NATIVE_SAMPLE_BYTES;
    let bytes = quirks.remote_read_len.map_or(REMOTE_DATAGRAM_BYTES, one_read);
    format!("remote:prot=tcp,remote:mtu={bytes}")
}

impl Quirks {
    /// `driver` is the user's `driver=`, since a device's own driver key names its link or its
    /// family. `hardware` is its hardware key, or empty before it is open.
    pub fn of(driver: &str, hardware: &str) -> Self {
        match (driver, hardware.to_uppercase().get(..2)) {
            ("uhd", Some("B2")) => USRP_B2XX,
            ("uhd", Some("X3")) => USRP_X3XX,
            ("uhd", Some("N3")) => USRP_N3XX,
            ("uhd", _) => UHD,
            ("bladerf", _) => BLADERF,
            ("lime", _) => LIME,
            _ => STANDARD,
        }
    }
}
