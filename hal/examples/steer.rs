//! Measures the leakage of a simulated radio, sends a beam that leaks under -20 dBm, and cancels it.
//!
//! Run it with `cargo run -p scatterbeam-hal --example steer`.

use scatterbeam_dsp::beam::Budget;
use scatterbeam_dsp::leakage::Canceller;
use scatterbeam_dsp::units::to_dbm;
use scatterbeam_dsp::{Complex, Samples, adaptive, kernel, narrow, pilots};
use scatterbeam_hal::sim::{Clock, Scene, SimRadio};
use scatterbeam_hal::{Radio, RadioError};

const LEN: usize = 256;

fn main() -> Result<(), RadioError> {
    let (mut radio, _truth) = SimRadio::new(&Scene::default(), Clock::Stepped, 0.0);
    let mut streams = radio.start()?;
    let mut exchange = |sent: &Samples| {
        let mut received = Samples::new(4, LEN);
        streams.tx.write(streams.tx.now(), sent.all())?;
        streams.rx.read(&mut received).map(|_| received)
    };
    let level_dbm =
        |samples: &Samples| to_dbm(f64::from(kernel::energy(samples.row(0))) / LEN as f64);

    let mut sent = Samples::new(4, LEN);
    pilots::fill(&mut sent, 0.5);
    let mut canceller = Canceller::new(4, 4);
    canceller.learn(exchange(&sent)?.all(), sent.all());

    let mut beam = [Complex::from(0.5f64.sqrt()); 4];
    let budget = Budget { total_w: 2.0, antenna_w: 2.0 };
    adaptive::limit_leakage(&mut beam, budget, (canceller.leakage(), 1e-5));
    let mut received = exchange(&Samples::from_fn(4, LEN, |antenna, _| narrow(beam[antenna])))?;
    println!("leakage   {:.0} dBm", level_dbm(&received));
    canceller.cancel_carrier(&beam, &mut received, 0..LEN);
    println!("cancelled {:.0} dBm", level_dbm(&received));
    Ok(())
}
