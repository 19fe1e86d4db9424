use scatterbeam_dsp::detect::Kind;

use crate::link::gen2::transmit::group::GroupControl;

/// Runs rounds in which each of `tags` gives two replies alone, and in which groups of up to `most`
/// are read. Returns the share of all replies that were lost, and the sizes that were asked for.
fn run(control: &mut GroupControl, tags: usize, most: usize, rounds: usize) -> (f64, Vec<usize>) {
    let (mut read, mut lost, mut sizes) = (0, 0, Vec::new());
    for _ in 0..rounds {
        control.earn(2 * tags);
        read += 2 * tags;
        let Some((size, queries)) = control.plan(tags, Kind::Mmse) else { continue };
        sizes.push(size);
        for size in (2..size).chain(std::iter::repeat_n(size, queries)) {
            let good = if size <= most { size } else { 0 };
            read += good;
            lost += size - good;
            let may_go_on = control.record(size, good);
            if !may_go_on {
                break;
            }
        }
    }
    (lost as f64 / (read + lost) as f64, sizes)
}

#[test]
fn groups_that_never_work_cost_a_hundredth_of_the_replies_and_resume_when_they_do() {
    let mut control = GroupControl::new(3, 2);
    let (lost, _) = run(&mut control, 2, 1, 2000);
    assert!((0.009..0.011).contains(&lost), "{lost}");
    let (_, sizes) = run(&mut control, 2, 2, 100);
    assert!(sizes.len() >= 50, "{sizes:?}");
}

#[test]
fn groups_grow_beyond_the_antennas_as_far_as_they_work() {
    let mut control = GroupControl::new(16, 2);
    assert_eq!(run(&mut control, 6, 6, 9).1, [2, 2, 2, 3, 3, 3, 4, 4, 4]);
    let (lost, sizes) = run(&mut control, 6, 3, 1000);
    assert!(lost < 0.01 && sizes.len() == 1000, "{lost}");
    assert!(sizes.iter().filter(|&&size| size == 3).count() > 900);
}

#[test]
fn zero_forcing_takes_a_whole_antenna_for_each_tag() {
    let sizes = |antennas| {
        let mut control = GroupControl::new(16, antennas);
        (0..10).filter_map(|_| control.plan(6, Kind::Zf)).map(|(size, _)| size).max()
    };
    assert_eq!([1, 2, 4].map(sizes), [None, Some(2), Some(4)]);
}
