use scatterbeam_dsp::MAX_TAGS;
use scatterbeam_dsp::units::path_gain;
use scatterbeam_hal::Time;

use super::*;
use crate::epc::EpcId;
use crate::params::BeamMode;
use crate::settings::Settings;
use crate::testing;

const RULE: PresenceRule = PresenceRule {
    timeout: 100,
    timeout_per_tag: 0,
    timeout_per_slot: 0,
    max_misses: 3,
    blind_timeout: 50,
};

fn epc(number: usize) -> EpcId {
    EpcId::parse(&format!("{number:08X}")).unwrap()
}

/// The table of a Gen2 link that lists the tags numbered under `listed`.
fn table(listed: usize, rule: PresenceRule) -> TagTable {
    let ids: Vec<_> = (0..listed).map(|number| epc(number).to_string()).collect();
    TagTable::new(&testing::gen2_setup(&ids, |_| ()), rule)
}

fn hear(table: &mut TagTable, number: usize, time: Time) -> Option<TagIndex> {
    table.observe(time, &mut |_| ());
    let index = table.find(&epc(number)).or_else(|| table.admit(&epc(number)))?;
    table.heard(index, time, &mut |_| ());
    Some(index)
}

fn listen(table: &mut TagTable, times: std::ops::RangeInclusive<Time>) {
    times.for_each(|time| table.observe(time, &mut |_| ()));
}

fn state(table: &TagTable, index: TagIndex) -> (Presence, Option<usize>) {
    let entry = &table.entries()[index];
    (entry.presence, entry.slot)
}

#[test]
fn a_tag_goes_after_its_timeout_even_if_it_is_never_asked() {
    let mut table = table(0, RULE);
    hear(&mut table, 7, 1000);
    listen(&mut table, 1000..=1100);
    assert_eq!(state(&table, 0), (Presence::Heard, Some(0)));
    listen(&mut table, 1101..=1101);
    assert_eq!((state(&table, 0), table.present()), ((Presence::Gone, None), 0));
}

#[test]
fn a_tag_that_ignores_its_polls_goes_sooner_and_each_change_is_told_once() {
    let (mut table, mut told) = (table(1, RULE), Vec::new());
    let mut tell = |entry: &TagEntry| told.push(entry.presence);
    table.missed(0, &mut tell);
    (0..2).for_each(|time| table.heard(0, time, &mut tell));
    (0..5).for_each(|_| table.missed(0, &mut tell));
    assert_eq!(told, [Presence::Heard, Presence::Missing, Presence::Gone]);
}

#[test]
fn tags_that_take_turns_get_a_longer_timeout() {
    let mut table = table(0, PresenceRule { timeout_per_tag: 40, ..RULE });
    for turn in 0..100 {
        hear(&mut table, turn % 20, 30 * turn as Time);
        assert_eq!(table.present(), (turn + 1).min(20));
    }
}

#[test]
fn a_blind_receiver_loses_every_tag_but_their_slots_wait_for_evidence() {
    for ticks in [true, false] {
        let mut table = table(2, RULE);
        (0..2).for_each(|number| _ = hear(&mut table, number, 0));
        if ticks {
            table.tick(101, &mut |_| ());
            assert_eq!(table.present(), 0);
        }
        let visit = table.entries()[0].visit;
        hear(&mut table, 0, 5000);
        assert_eq!(
            (table.entries()[0].visit, state(&table, 1)),
            (visit, (Presence::Gone, Some(1)))
        );
        listen(&mut table, 5000..=5101);
        assert_eq!(state(&table, 1), (Presence::Gone, None));
    }
}

#[test]
fn a_freed_slot_goes_to_the_next_tag_that_is_heard() {
    let mut table = table(0, RULE);
    (0..=MAX_TAGS).for_each(|number| _ = hear(&mut table, number, 0));
    assert_eq!(state(&table, MAX_TAGS), (Presence::Heard, None));
    let visit = table.entries()[5].visit;
    (0..3).for_each(|_| table.missed(5, &mut |_| ()));
    hear(&mut table, MAX_TAGS, 1);
    assert_eq!((state(&table, MAX_TAGS).1, table.holders()[5]), (Some(5), Some(MAX_TAGS)));
    assert_ne!(table.entries()[5].visit, visit);
}

/// Hears a tag whose path loss is that of free space, and returns its slot.
fn hear_at(table: &mut TagTable, number: usize, distance_m: f64) -> Option<usize> {
    let index = hear(table, number, 0).unwrap();
    table.entry_mut(index).mean_gain = 0.25 * path_gain(915e6, distance_m).powi(2);
    hear(table, number, 0);
    state(table, index).1
}

#[test]
fn a_tag_that_needs_the_beam_displaces_the_one_that_needs_it_least() {
    let mut table = table(0, RULE);
    for number in 0..MAX_TAGS {
        hear_at(&mut table, number, [1.0, 1.2, 3.5][number.min(2)]);
    }
    let mut settings = Settings::new(&testing::gen2_setup(&[], |_| ()));
    settings.mode = BeamMode::Manual;
    settings.weights.push(1.0);
    table.follow(&settings);
    assert_eq!(hear_at(&mut table, 20, 2.0), None, "random beams feed it");
    assert_eq!(hear_at(&mut table, 21, 4.0), Some(1), "the nearest tag has a weight");
    assert_eq!(hear_at(&mut table, 22, 4.5), None, "the rest need it nearly as much");
    assert_eq!(state(&table, 1), (Presence::Heard, None));
}

#[test]
fn the_first_listed_tags_take_their_slots_back_from_later_ones() {
    let mut table = table(17, RULE);
    (1..17).for_each(|number| _ = hear_at(&mut table, number, 2.0));
    assert_eq!(hear_at(&mut table, 0, 1.0), Some(0));
    assert_eq!(hear_at(&mut table, 16, 6.0), None);
}

#[test]
fn thousands_of_passing_tags_allocate_nothing() {
    let (mut table, epcs) = (table(0, RULE), (0..4000).map(epc).collect::<Vec<_>>());
    let mut copy = table.list().clone();
    let counted = allocation_counter::measure(|| {
        for (epc, time) in epcs.iter().zip(0..) {
            table.observe(time, &mut |_| ());
            let index = table.admit(epc).unwrap();
            table.heard(index, time, &mut |_| ());
            copy.update_from(table.list());
        }
    });
    assert_eq!((counted.count_total, copy.evicted), (0, 4000 - MAX_ROWS as u64));
}

#[test]
fn with_a_list_only_listed_tags_get_slots_and_any_of_them_can() {
    let mut table = table(20, RULE);
    assert_eq!(hear(&mut table, 99, 0).map(|index| state(&table, index).1), Some(None));
    assert_eq!(hear(&mut table, 19, 0).map(|index| state(&table, index).1), Some(Some(0)));
}

#[test]
fn a_full_table_refuses_while_all_are_present_and_then_evicts_the_longest_gone() {
    let mut table = table(1, RULE);
    let mut copy = table.list().clone();
    (1..MAX_ROWS).for_each(|number| _ = hear(&mut table, number, Time::from(number != 9)));
    assert_eq!((hear(&mut table, 5000, 2), table.list().refused), (None, 1));
    copy.update_from(table.list());
    listen(&mut table, 2..=200);
    let mut settings = Settings::new(&testing::gen2_setup(&[], |_| ()));
    // A weight outlasts the manual mode, and must still be its own tag's when that returns.
    settings.mode = BeamMode::Adaptive;
    settings.weights.extend([0.0, 1.0]);
    table.follow(&settings);
    assert_eq!(hear(&mut table, 5000, 200), Some(9));
    assert_eq!((hear(&mut table, 5001, 200), table.find(&epc(0))), (Some(2), Some(0)));
    copy.update_from(table.list());
    assert_eq!((copy.evicted, copy.entries()[9].serial), (2, MAX_ROWS as u64));
    assert_eq!(copy.entries()[9].id, TagId::Epc(epc(5000)));
    assert_eq!(copy.entries()[500].presence, Presence::Gone);
}
