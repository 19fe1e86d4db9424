//! Widely linear filtering: I and Q of each antenna are separate inputs.
//!
//! A tag, phase noise, a lamp and a ballast are each a real waveform along one complex direction.
//! So each fills one of the 2R real dimensions of R antennas, and a null on it costs half an antenna.
//!
//! A real vector of 2R entries is written as R complex ones. Weights `w` give the real output
//! `Re(wᴴ y)`.

mod adaptive;
mod basis;
mod covariance;
mod excision;
mod rows;

pub use adaptive::AdaptiveDetector;
pub use covariance::Covariance;
pub use rows::RealRows;
