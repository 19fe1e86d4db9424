use scatterbeam_dsp::Complex;
use scatterbeam_dsp::gen2::Sel;

use super::bench::{Bench, random_tags, rng};
use super::model_tag::ModelTag;
use crate::link::gen2::Beam;
use crate::link::gen2::transmit::commands::{CommandQueue, Task};
use crate::messages::Purpose;

/// Either side of where the PC and the EPC, and the EPC alone, outgrow one mask.
const EPC_WORDS: [usize; 6] = [1, 6, 14, 15, 16, 31];

/// A tag, and then all that differ from it in one bit, or by one word more or less.
fn lookalikes(words: usize) -> Vec<ModelTag> {
    let epc = ModelTag::random(&mut rng(words as u64), words).epc().to_vec();
    let mut epcs = vec![epc.clone(), [&epc[..], &[0]].concat(), epc[..words - 1].to_vec()];
    epcs.extend((0..16 * words).map(|bit| {
        let mut other = epc.clone();
        other[bit / 16] ^= 1 << (bit % 16);
        other
    }));
    epcs.iter().filter(|epc| (1..=31).contains(&epc.len())).map(|epc| ModelTag::new(epc)).collect()
}

fn query(bench: &mut Bench, commands: &mut CommandQueue, sel: Sel) -> Vec<usize> {
    commands.query(sel, Purpose::Ask, Task::Search);
    bench.send_all(commands)
}

#[test]
fn one_tag_is_selected_among_its_lookalikes_with_or_without_its_pc() {
    for words in EPC_WORDS {
        let mut bench = Bench::new(lookalikes(words));
        let mut commands = bench.queue();
        for pc in [None, Some(bench.tags[0].pc())] {
            commands.select_mask(0, &[]);
            assert_eq!(query(&mut bench, &mut commands, Sel::All).len(), bench.tags.len());
            commands.select_tag(&bench.tags[0].id(), pc);
            assert_eq!(query(&mut bench, &mut commands, Sel::All), [0], "{words} words, {pc:?}");
        }
    }
}

#[test]
fn a_group_holds_its_members_and_no_lookalike() {
    for words in EPC_WORDS {
        let mut bench = Bench::new(lookalikes(words));
        let mut commands = bench.queue();
        let members = [0, bench.tags.len() - 1];
        commands.select_mask(0, &[]);
        commands.release();
        for tag in members.map(|index| &bench.tags[index]) {
            commands.select_also(&tag.id(), Some(tag.pc()));
        }
        assert_eq!(query(&mut bench, &mut commands, Sel::All), members, "{words} words");
    }
}

#[test]
fn sl_hides_one_tag_from_searches_until_it_is_cleared() {
    for words in EPC_WORDS {
        let mut bench = Bench::new(lookalikes(words));
        let mut commands = bench.queue();
        let all: Vec<_> = (0..bench.tags.len()).collect();
        commands.set_sl(&bench.tags[0].id(), Some(bench.tags[0].pc()));
        commands.select_mask(0, &[]);
        assert_eq!(query(&mut bench, &mut commands, Sel::NotSl), all[1..], "{words} words");
        commands.clear_all_sl();
        assert_eq!(query(&mut bench, &mut commands, Sel::NotSl), all, "{words} words");
    }
}

#[test]
fn a_tag_that_sleeps_through_a_select_does_not_reply_for_another() {
    let mut bench = Bench::new(random_tags(2));
    let mut commands = bench.queue();
    commands.select_tag(&bench.tags[0].id(), None);
    assert_eq!(query(&mut bench, &mut commands, Sel::All), [0]);

    bench.tags[0].set_powered(false);
    commands.select_tag(&bench.tags[1].id(), None);
    bench.send_all(&mut commands);
    bench.tags[0].set_powered(true);
    assert_eq!(query(&mut bench, &mut commands, Sel::All), [1]);
}

#[test]
fn a_tag_that_is_deaf_under_the_next_beam_does_not_answer_its_probes() {
    let [own, next, probe] = [1.0, 2.0, 3.0].map(|gain| Beam::from_iter([Complex::from(gain)]));
    for has_search_between in [false, true] {
        let mut bench = Bench::new(random_tags(2));
        bench.deaf = Some((0, next.clone()));
        let mut commands = bench.queue();
        commands.beam = own.clone();
        commands.select_tag(&bench.tags[0].id(), None);
        assert_eq!(query(&mut bench, &mut commands, Sel::All), [0]);

        if has_search_between {
            commands.turn_to(next.clone());
            commands.select_mask(0, &[]);
        }
        commands.beam = next.clone();
        commands.select_tag(&bench.tags[1].id(), None);
        commands.beam = probe.clone();
        assert_eq!(query(&mut bench, &mut commands, Sel::All), [1]);
    }
}
