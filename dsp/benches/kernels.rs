//! The speed of each vector kernel, on the lengths that one default block gives it.
#![allow(missing_docs, reason = "criterion's macros make a public function")]

use std::hint::black_box;

use criterion::{Criterion, Throughput, criterion_group, criterion_main};
use scatterbeam_dsp::{Sample, Samples, kernel};

const SYMBOLS: usize = 200;
const RUN: usize = 8;

fn kernels(criterion: &mut Criterion) {
    let input = Samples::from_fn(4, SYMBOLS * RUN, |row, index| Sample::cis((row * index) as f32));
    let (symbols, weights) = (input.window(0..SYMBOLS), &input.row(1)[..4]);
    let (a, b) = (symbols.row(1), symbols.row(2));
    let (mut output, mut powers) = (a.to_vec(), vec![0.0; SYMBOLS]);
    let mut group = criterion.benchmark_group(kernel::simd_name());
    let mut time = |name: &str, samples: usize, work: &mut dyn FnMut(&mut [Sample])| {
        group.throughput(Throughput::Elements(samples as u64));
        group.bench_function(name, |bencher| bencher.iter(|| work(black_box(&mut output))));
    };
    time("integrate", SYMBOLS * RUN, &mut |output| kernel::integrate(input.row(1), RUN, output));
    time("combine", 4 * SYMBOLS, &mut |output| kernel::combine(weights, symbols, output));
    time("fill", SYMBOLS, &mut |output| kernel::fill(Sample::I, output));
    time("add_constant", SYMBOLS, &mut |output| kernel::add_constant(Sample::I, output));
    time("add_scaled", SYMBOLS, &mut |output| kernel::add_scaled(Sample::I, a, output));
    time("multiply", SYMBOLS, &mut |output| kernel::multiply(symbols.row(0), output));
    time("add_power", SYMBOLS, &mut |_| kernel::add_power(a, black_box(&mut powers)));
    time("correlate", SYMBOLS, &mut |output| output[0] = kernel::correlate(a, b));
    time("energy", SYMBOLS, &mut |output| output[0].re = kernel::energy(a));
    time("sum", SYMBOLS, &mut |output| output[0] = kernel::sum(a));
}

criterion_group!(benches, kernels);
criterion_main!(benches);
