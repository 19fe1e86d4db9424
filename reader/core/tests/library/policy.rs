//! A beam of one's own, and the limits that hold after it.

use std::sync::{Arc, Mutex};

use scatterbeam_core::params::{BeamMode, Params, Protocol};
use scatterbeam_core::{BeamContext, BeamPolicy, Change, Error, Limit, Pace, Reader};
use scatterbeam_dsp::{Complex, SamplesView, kernel};
use scatterbeam_hal::sim::{Clock, Impairments, Scene, SimRadio, TagKind, TagSpec};
use scatterbeam_hal::{Fault, Radio, RadioError, RadioInfo, Streams, Time, Transmit};

use crate::paper_params;

fn matched_to_last(context: &BeamContext, beam: &mut [Complex]) {
    let tag = context.channels.served().last().unwrap();
    beam.iter_mut().zip(&tag.channel.forward).for_each(|(x, h)| *x = h.conj());
}

/// The mean power that reaches the last tag of `scene`, with a policy or else under `omni`.
fn incident_w(scene: &Scene, mut params: Params, policy: Option<impl BeamPolicy + 'static>) -> f64 {
    let (mut radio, mut truth) = SimRadio::new(scene, Clock::Stepped, 2e-4);
    params.beam.mode = BeamMode::Omni;
    let mut builder = Reader::builder(params).pace(Pace::LockStep);
    if let Some(policy) = policy {
        builder = builder.beam_policy(policy);
    }
    builder.build(&mut radio).unwrap().run(Limit::Seconds(1.0)).unwrap();
    let totals = truth.tag(&scene.tags.last().unwrap().id).unwrap();
    totals.incident_sum_w / totals.blocks as f64
}

#[test]
fn a_matched_policy_gives_the_array_gain_on_both_links() {
    let mut gen2 = (Scene::default(), Params::default());
    gen2.0.tags = vec![TagSpec::new("ABCD", TagKind::Gen2 { tid: None, user: None }, 2.0)];
    gen2.1.link.protocol = Protocol::Gen2;
    gen2.1.tags = vec![scatterbeam_core::params::TagParams::new("ab cd")];
    gen2.1.gen2.mode = scatterbeam_core::params::Gen2Mode::Select;
    for (mut scene, params) in [(Scene::default(), paper_params()), gen2] {
        scene.coherence_blocks = None;
        let omni_w = incident_w(&scene, params.clone(), None::<fn(&BeamContext, &mut [Complex])>);
        let gain = incident_w(&scene, params, Some(matched_to_last)) / omni_w;
        // M = 4, less what pilots and probes take.
        assert!((3.2..4.4).contains(&gain), "{gain}");
    }
}

/// A radio that notes the most that any one antenna, and that any whole block, was given.
struct Metered<T>(T, Arc<Mutex<[f32; 2]>>);

impl Radio for Metered<SimRadio> {
    fn info(&self) -> &RadioInfo {
        self.0.info()
    }

    fn start(&mut self) -> Result<Streams, RadioError> {
        let Streams { tx, rx } = self.0.start()?;
        Ok(Streams { tx: Box::new(Metered(tx, self.1.clone())), rx })
    }
}

impl Transmit for Metered<Box<dyn Transmit>> {
    fn now(&self) -> Time {
        self.0.now()
    }

    fn write(&mut self, time: Time, samples: SamplesView) -> Result<(), RadioError> {
        let mean_w = samples.rows().map(kernel::energy).sum::<f32>() / samples.len() as f32;
        assert!(mean_w.is_finite());
        let powers_w = samples.rows().flatten().map(|sample| sample.norm_sqr());
        let [antenna_w, block_w] = &mut *self.1.lock().unwrap();
        *antenna_w = powers_w.fold(*antenna_w, f32::max);
        *block_w = block_w.max(mean_w);
        self.0.write(time, samples)
    }

    fn poll(&mut self) -> Option<Fault> {
        self.0.poll()
    }
}

#[test]
fn no_policy_can_pass_the_power_limits_or_clip_the_receivers() {
    let mut calls = 0;
    let reckless = move |context: &BeamContext, beam: &mut [Complex]| {
        calls += 1;
        match calls % 6 {
            0 => beam[0] = 1e6.into(),
            1 => beam.fill(f64::NAN.into()),
            2 => beam.fill(1e300.into()),
            3 => beam.fill(1e-160.into()),
            4 => {}
            _ => {
                let leakage = context.channels.leakage.row(0);
                beam.iter_mut().zip(&leakage).for_each(|(x, leak)| *x = 1e9 * leak.conj());
            }
        }
    };
    let mut scene = Scene::default();
    scene.impairments = Impairments::realistic();
    scene.impairments.leakage_db = -42.5;
    let mut params = paper_params();
    params.radio.antenna_peak_w = Some(0.8);
    let (radio, mut truth) = SimRadio::new(&scene, Clock::Stepped, 2e-3);
    let most_w = Arc::<Mutex<[f32; 2]>>::default();
    let mut radio = Metered(radio, most_w.clone());
    let builder = Reader::builder(params).pace(Pace::LockStep).beam_policy(reckless);
    builder.build(&mut radio).unwrap().run(Limit::Blocks(300)).unwrap();
    let [antenna_w, block_w] = *most_w.lock().unwrap();
    // Only the policy asks one antenna for more than a quarter of the power.
    assert!((0.79..0.8001).contains(&antenna_w) && block_w < 2.001, "{antenna_w} {block_w}");
    assert_eq!(truth.clipped_samples(), 0);
}

#[test]
fn the_policy_mode_is_refused_without_a_policy() {
    let mut radio = SimRadio::new(&Scene::default(), Clock::Stepped, 2e-3).0;
    let mut change = Change::default();
    change.mode = Some(BeamMode::Policy);
    let refusal =
        Reader::builder(paper_params()).build(&mut radio).unwrap().handle().apply(&change);
    assert!(matches!(refusal, Err(Error::Input(why)) if why.contains("BeamPolicy")));
}
