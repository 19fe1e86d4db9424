//! The check of the standard's limits, on waveforms that keep them and that break one each.

use scatterbeam_hal::Time;
use scatterbeam_hal::sim::{Air, Impairments, Scene, Violation};

use crate::pie::*;
use crate::signal::through;

fn violations(scene: &Scene, waveform: &Waveform) -> Vec<(Violation, u64)> {
    waveform.send(scene).1.violations().unwrap()
}

/// Two Queries, far enough apart for the reply to the first.
fn two_queries(pie: Pie) -> Waveform {
    settled().command(pie, QUERY).carrier(1200.0).command(pie, QUERY)
}

#[test]
fn commands_on_the_limits_pass() {
    let fast = Pie { tari: 6.25, pulse: 2.0, rtcal: 15.625, trcal: 17.19, edge: 1.5, ..SLOW };
    for pie in [
        SLOW,
        Pie { delimiter: 11.9, pulse: 6.63, rtcal: 62.5, trcal: 187.5, depth: 0.801, ..SLOW },
        Pie { delimiter: 13.1, pulse: 13.12, trcal: 82.5, depth: 1.0, edge: 11.0, ..SLOW },
        fast,
        Pie { pulse: 3.28, rtcal: 18.75, trcal: 56.25, edge: 2.5, ..fast },
    ] {
        assert_eq!(violations(&gen2_tag(15.0), &two_queries(pie)), [], "{pie:?}");
    }
}

#[test]
fn each_limit_that_a_command_breaks_is_counted_once_and_no_other() {
    for (pie, kind) in [
        (Pie { delimiter: 11.7, ..SLOW }, Violation::Delimiter),
        (Pie { delimiter: 13.3, ..SLOW }, Violation::Delimiter),
        (Pie { tari: 25.6, ..SLOW }, Violation::Tari),
        (
            Pie { tari: 6.0, pulse: 3.0, rtcal: 17.0, trcal: 40.0, edge: 1.5, ..SLOW },
            Violation::Tari,
        ),
        (Pie { pulse: 13.4, ..SLOW }, Violation::PulseWidth),
        (Pie { pulse: 6.3, ..SLOW }, Violation::PulseWidth),
        (Pie { rtcal: 77.0, ..SLOW }, Violation::Rtcal),
        (Pie { rtcal: 61.0, trcal: 150.0, ..SLOW }, Violation::Rtcal),
        (Pie { rtcal: 62.5, trcal: 192.0, ..SLOW }, Violation::Trcal),
        (Pie { trcal: 210.0, ..SLOW }, Violation::Blf),
        (Pie { trcal: 80.0, ..SLOW }, Violation::Trcal),
        (Pie { excess: 1.5, ..SLOW }, Violation::SymbolLength),
        (Pie { depth: 0.78, ..SLOW }, Violation::Depth),
        (
            Pie {
                tari: 12.5,
                pulse: 6.25,
                rtcal: 37.5,
                trcal: 100.0,
                edge: 8.5,
                depth: 1.0,
                ..SLOW
            },
            Violation::EdgeTime,
        ),
    ] {
        let found = violations(&gen2_tag(15.0), &two_queries(pie));
        // Edges that slow leave too little carrier between two gaps for the other limits to hold.
        let is_expected = if kind == Violation::EdgeTime {
            found.contains(&(kind, 2))
        } else {
            found == [(kind, 2)]
        };
        assert!(is_expected, "{found:?} for {pie:?}");
    }
}

#[test]
fn a_symbol_so_long_that_it_breaks_a_command_apart_does_not_pass() {
    for bits in ["0001", "010101010101010101"] {
        let waveform = settled().command(Pie { excess: 20.0, ..SLOW }, bits);
        let found = violations(&gen2_tag(15.0), &waveform);
        assert!(found.iter().any(|&(kind, _)| kind == Violation::SymbolLength), "{found:?}");
    }
    let cut_short = settled().command(SLOW, "00").carrier(5.0).gap(1100.0, 1.0, 1.0);
    assert_eq!(violations(&gen2_tag(15.0), &cut_short), []);
}

#[test]
fn overshoot_and_the_times_between_commands_and_around_the_carrier_are_checked() {
    let pause = |t4| settled().command(SLOW, QUERY_REP).carrier(t4).command(SLOW, QUERY_REP);
    let start = |settling| Waveform::default().carrier(settling).command(SLOW, QUERY_REP);
    let restart = |off, on| settled().gap(off, 1.0, 5.0).carrier(on).command(SLOW, QUERY_REP);
    // A bump in the middle of RTcal.
    let overshoot = |height: f64| {
        let command = settled().command(SLOW, QUERY_REP);
        let back = 1660.0 - command.now;
        command.carrier(back).gap(10.0, -height, 5.0).carrier(-back)
    };
    for (legal, illegal, kind) in [
        (pause(150.0), pause(145.0), Violation::T4),
        (start(1500.0), start(1490.0), Violation::PowerUp),
        (restart(1000.0, 1500.0), restart(1000.0, 1400.0), Violation::PowerUp),
        (restart(1000.0, 1500.0), restart(950.0, 1500.0), Violation::PowerDown),
        (overshoot(0.04), overshoot(0.05), Violation::Ripple),
    ] {
        assert_eq!(violations(&gen2_tag(15.0), &legal), [], "{kind:?}");
        assert_eq!(violations(&gen2_tag(15.0), &illegal), [(kind, 1)]);
    }
}

#[test]
fn an_ack_outside_t2_is_reported_and_not_answered() {
    let (scene, query) = (gen2_tag(15.0), settled().command(SLOW, QUERY));
    let (received, mut truth) = query.send(&scene);
    let (edges, word) = (reply_edges(&received, query.now), rn16(&mut truth).unwrap());
    // The preamble opens with a whole cycle, and the reply lasts 23.
    let cycle = edges[1] - edges[0];
    let epc: Vec<_> =
        (0..12).map(|at| u8::from_str_radix(&EPC[2 * at..][..2], 16).unwrap()).collect();
    for (t2_cycles, word, kind, is_answered) in [
        (3.1, word, None, true),
        (19.8, word, None, true),
        (2.5, word, Some(Violation::T2Short), false),
        (20.3, word, Some(Violation::T2Long), false),
        // An ACK for another tag says nothing of this one's T2.
        (2.5, !word, None, false),
        (20.3, !word, None, false),
    ] {
        let pause = edges[0] + (23.0 + t2_cycles) * cycle - query.now;
        let ack = query.clone().carrier(pause).command(SLOW, &format!("01{word:016b}"));
        let mut truth = ack.send(&scene).1;
        assert_eq!(truth.violations().unwrap(), Vec::from_iter(kind.map(|kind| (kind, 1))));
        assert_eq!(truth.was_sent(EPC, &epc), is_answered, "after {t2_cycles} cycles");
    }
}

#[test]
fn an_amplifier_in_saturation_shortens_the_delimiter() {
    let mut scene = gen2_tag(15.0);
    let pie = Pie { edge: 8.0, ..SLOW };
    scene.impairments.amplifier_saturation_dbm = 35.0;
    assert_eq!(violations(&scene, &two_queries(pie)), []);
    scene.impairments.amplifier_saturation_dbm = 28.0;
    assert_eq!(violations(&scene, &two_queries(pie)), [(Violation::Delimiter, 2)]);
}

#[test]
fn neither_a_noisy_tag_nor_a_fade_is_held_against_the_reader() {
    for seed in 0..10 {
        let mut scene = gen2_tag(3.0);
        scene.seed = seed;
        scene.tx_antennas = 2;
        scene.impairments = Impairments::room();
        scene.impairments.slicer_noise_dbm = -25.0;
        scene.impairments.rician_k_db = -20.0;
        scene.impairments.tag_speed_mps = 30.0;
        assert_eq!(violations(&scene, &two_queries(SLOW)), [], "seed {seed}");
    }
}

#[test]
fn what_an_overflow_cuts_is_not_judged_and_the_commands_after_it_are() {
    let (scene, long) = (gen2_tag(15.0), "01".repeat(100));
    let off = settled().gap(2000.0, 1.0, 5.0);
    // Two samples are a microsecond. The first command lasts from 1.6 to 9.2 ms.
    for (legal, skipped) in [
        (settled().command(SLOW, &long), 3400..4000),
        (off.clone().carrier(1600.0).command(SLOW, QUERY), 4000..10_000),
        (off.carrier(1600.0), 3000..7000),
    ] {
        let waveform = legal.carrier(3000.0).command(Pie { delimiter: 11.0, ..SLOW }, QUERY);
        let (mut air, truth) = Air::new(&scene);
        for part in [0..skipped.start, skipped.end..30_000] {
            let signal = |index| waveform.sample(part.start + index);
            through(&mut air, &scene, part.start as Time, part.len(), signal);
        }
        assert_eq!(truth.violations().unwrap(), [(Violation::Delimiter, 1)], "{skipped:?}");
    }
}

#[test]
fn nothing_is_reported_unless_gen2_tags_check() {
    let mut scene = gen2_tag(15.0);
    scene.impairments.check_timing = false;
    assert_eq!(settled().send(&scene).1.violations(), None);
    scene.impairments.check_timing = true;
    scene.tags = Scene::default().tags;
    assert_eq!(settled().send(&scene).1.violations(), None);
}
