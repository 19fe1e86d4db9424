use std::ops::Range;

use scatterbeam_dsp::block::Layout;
use scatterbeam_dsp::{Sample, detect, estimate};

use super::*;

const SYMBOL: usize = 8;
const BLOCK_SYMBOLS: usize = 200;
const BLOCK: usize = SYMBOL * BLOCK_SYMBOLS;

fn burst(block: usize) -> Burst {
    Burst {
        start: (block * BLOCK) as Time,
        layout: Layout::new(BLOCK_SYMBOLS, 2, 4).unwrap(),
        pilot_power_w: 1.0,
        pilots_negated: false,
        beam: Default::default(),
        estimator: estimate::Method::Rank1,
        detector: detect::Kind::Mmse,
    }
}

/// Small whole numbers, whose sums are exact in any order, with a period that no block shares.
fn sample(row: usize, time: usize) -> Sample {
    Sample::new((time % 251) as f32, (row + time % 7) as f32)
}

fn assert_holds_block(assembler: &BlockAssembler, layout: Layout, first: usize) {
    assert_eq!(assembler.symbols.len(), layout.frame().end);
    for (row, symbols) in assembler.symbols.rows().enumerate() {
        for (symbol, start) in symbols.iter().zip((first..).step_by(SYMBOL)) {
            let sum: Sample = (start..start + SYMBOL).map(|time| sample(row, time)).sum();
            assert_eq!(*symbol, sum / SYMBOL as f32, "at {start}");
        }
    }
    let marker = (first..first + marker::SYMBOLS * SYMBOL).map(|time| sample(1, time));
    assert!(assembler.marker.row(1).iter().copied().eq(marker));
}

/// Announces blocks, and delivers `stretches` in chunks. Returns the numbers of the blocks that
/// came whole, whose symbols it checks, and of those that came broken.
fn receive(
    announced: &[usize],
    delay: i64,
    chunk: usize,
    stretches: &[Range<usize>],
) -> [Vec<usize>; 2] {
    let samples = Samples::from_fn(2, 6 * BLOCK, sample);
    let mut assembler = BlockAssembler::new(2, BLOCK_SYMBOLS, MatchedFilter::new(SYMBOL, &[]));
    announced.iter().for_each(|&block| assembler.expect(&burst(block)));
    let (mut whole, mut broken) = (Vec::new(), Vec::new());
    for stretch in stretches {
        for from in stretch.clone().step_by(chunk) {
            let mut time = from as Time;
            let mut window = samples.window(from..stretch.end.min(from + chunk));
            while let Some(assembled) = assembler.assemble(delay, &mut time, &mut window) {
                match assembled {
                    Assembled::Whole(Burst { start, layout, .. }) => {
                        assert_holds_block(&assembler, layout, (start as i64 + delay) as usize);
                        whole.push(start as usize / BLOCK);
                    }
                    Assembled::Broken(start) => broken.push(start as usize / BLOCK),
                }
            }
        }
    }
    [whole, broken]
}

#[test]
fn any_chunking_and_delay_give_the_means_of_the_right_samples() {
    for chunk in [1, 3, SYMBOL, 13, BLOCK - 1, BLOCK, 6 * BLOCK] {
        for delay in [-799, 0, 5, 799] {
            let blocks = receive(&[1, 2, 4], delay, chunk, &[0..BLOCK, BLOCK..6 * BLOCK]);
            assert_eq!(blocks, [vec![1, 2, 4], vec![]], "chunks of {chunk}, delay {delay}");
        }
    }
}

#[test]
fn a_gap_breaks_the_blocks_that_it_touches_and_no_others() {
    let with_gap =
        |gap: Range<usize>| receive(&[1, 2, 3, 4], 0, 100, &[0..gap.start, gap.end..6 * BLOCK]);
    assert_eq!(with_gap(2 * BLOCK + 501..2 * BLOCK + 502), [vec![1, 3, 4], vec![2]]);
    assert_eq!(with_gap(BLOCK + 501..3 * BLOCK + 1), [vec![4], vec![1, 2, 3]]);
    assert_eq!(with_gap(10..BLOCK), [vec![1, 2, 3, 4], vec![]]);
}

#[test]
fn blocks_announced_before_the_clock_jumped_back_are_forgotten() {
    let blocks = receive(&[3, 4, 1, 2], 0, 100, &[0..BLOCK, BLOCK..6 * BLOCK]);
    assert_eq!(blocks, [vec![1, 2], vec![]]);
}
