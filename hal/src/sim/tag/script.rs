//! Turns a tag's symbols into its reflection in each sample.

/// Sets `states` to a `script` of symbols, from `elapsed` samples after its start, and to `rest`
/// beyond its end. A sample in which the state changes gets the mean of the two.
pub fn play(script: &[f32], rest: f32, symbol_samples: f64, elapsed: f64, states: &mut [f32]) {
    let first = (elapsed / symbol_samples) as usize;
    play_from(script, rest, first, |symbol| symbol as f64 * symbol_samples - elapsed, states);
}

/// The same for symbols of any lengths. `states` begins within the symbol `first`, and `start`
/// gives the place in `states` at which a symbol begins.
pub fn play_from(
    script: &[f32],
    rest: f32,
    first: usize,
    start: impl Fn(usize) -> f64,
    states: &mut [f32],
) {
    let state = |symbol: usize| script.get(symbol).copied().unwrap_or(rest);
    let (mut done, mut symbol) = (0, first);
    while done < states.len() {
        let edge = start(symbol + 1);
        let whole = (edge as usize).clamp(done, states.len());
        states[done..whole].fill(state(symbol));
        if let Some(straddling) = states.get_mut(whole) {
            let before = (edge - whole as f64).clamp(0.0, 1.0) as f32;
            *straddling = before * state(symbol) + (1.0 - before) * state(symbol + 1);
        }
        (done, symbol) = (whole + 1, symbol + 1);
    }
}
