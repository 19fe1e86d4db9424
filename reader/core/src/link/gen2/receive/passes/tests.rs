use scatterbeam_dsp::gen2::{DivideRatio, Encoding, Query, Sel, Session};
use scatterbeam_dsp::{detect, estimate};

use super::*;
use crate::epc::EpcId;
use crate::tags::{Presence, PresenceRule, TagTable};
use crate::testing;

const RULE: PresenceRule = PresenceRule {
    timeout: 1_000_000,
    timeout_per_tag: 0,
    timeout_per_slot: 0,
    max_misses: 3,
    blind_timeout: 1_000_000,
};
/// The rows of a listed tag, which has a beam slot, and of an unlisted one, which has none.
const POLLED: usize = 0;
const UNPOLLED: usize = 1;

struct Rig {
    passes: PassTracker,
    out: Observations,
    time: Time,
}

impl Rig {
    /// Both tags have been read in a first pass, whose target is A.
    fn new() -> Self {
        let mut tags = TagTable::new(&testing::gen2_setup(&["AAAA".into()], |_| ()), RULE);
        tags.admit(&EpcId::parse("BBBB").unwrap());
        let out = Observations::new(tags, None).0;
        let mut rig = Self { passes: PassTracker::default(), out, time: 0 };
        rig.query(Purpose::Slot, Flag::A);
        rig.read(POLLED);
        rig.read(UNPOLLED);
        rig
    }

    fn read(&mut self, tag: usize) {
        self.out.heard(tag, self.time + 1);
    }

    /// Sends a Query, and returns the presence of the unpolled tag after it.
    fn query(&mut self, purpose: Purpose, target: Flag) -> Presence {
        self.time += 10;
        let query = Query {
            divide_ratio: DivideRatio::Eight,
            encoding: Encoding::Fm0,
            trext: true,
            sel: Sel::All,
            session: Session::S2,
            target,
            q: 0,
        };
        let exchange = Exchange {
            start: self.time,
            edge: 0.0,
            bits: Command::Query(query).encode(),
            purpose,
            beam: Default::default(),
            estimator: estimate::Method::Rank1,
            detector: detect::Kind::Mmse,
        };
        self.passes.follow(&exchange, &mut self.out);
        self.out.tags.entries()[UNPOLLED].presence
    }
}

#[test]
fn each_pass_without_a_read_is_one_miss_unless_the_tag_is_polled() {
    let mut rig = Rig::new();
    let presence = [Flag::B, Flag::A, Flag::B, Flag::A].map(|flag| rig.query(Purpose::Slot, flag));
    assert_eq!(presence, [Presence::Heard, Presence::Missing, Presence::Missing, Presence::Gone]);
    assert_eq!(rig.out.tags.entries()[POLLED].presence, Presence::Heard);
}

#[test]
fn a_tag_that_every_pass_reads_stays_heard() {
    let mut rig = Rig::new();
    for target in [Flag::B, Flag::A].repeat(5) {
        assert_eq!(rig.query(Purpose::Slot, target), Presence::Heard);
        rig.read(UNPOLLED);
    }
}

#[test]
fn further_rounds_and_polls_do_not_end_a_pass() {
    let mut rig = Rig::new();
    for _ in 0..5 {
        assert_eq!(rig.query(Purpose::Slot, Flag::A), Presence::Heard);
        let poll = Purpose::Poll { tag: None, row: None, probe: 0, probes: 1 };
        assert_eq!(rig.query(poll, Flag::B), Presence::Heard);
    }
}
