//! Chooses the weights of the paper's beam, and the time and power of the pilots.

mod advice;
mod feeding;
mod pilots;
mod predict;
mod scenario;
mod solve;
mod sqp;
#[cfg(test)]
mod tests;

pub use advice::{Advice, advise};
pub use pilots::Pilots;
pub use predict::{Plan, predict};
pub use scenario::{Scenario, Tag};
pub use solve::{Goal, solve, solve_pilots};
