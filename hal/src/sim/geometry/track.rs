//! Points in the room, and how things move among them.

/// Metres along x, y and z, or metres a second.
pub type Point = [f64; 3];

/// How long anything takes to stop and get back to its speed the other way: about a person's turn.
const TURN_S: f64 = 0.4;

pub fn distance(a: Point, b: Point) -> f64 {
    length(moved(a, b, -1.0))
}

pub fn length([x, y, z]: Point) -> f64 {
    (x * x + y * y + z * z).sqrt()
}

/// `point + scale · direction`.
pub fn moved(point: Point, direction: Point, scale: f64) -> Point {
    std::array::from_fn(|axis| point[axis] + scale * direction[axis])
}

/// The unit vector at a bearing from +x towards +y, and an elevation over the floor.
pub fn direction(bearing_rad: f64, elevation_rad: f64) -> Point {
    let (height, level) = elevation_rad.sin_cos();
    [level * bearing_rad.cos(), level * bearing_rad.sin(), height]
}

/// Motion along a straight line at a steady speed, for ever or to and fro.
#[derive(Clone, Copy, Debug)]
pub struct Track {
    /// Where it is at `start_s`.
    pub start: Point,
    pub start_s: f64,
    pub velocity: Point,
    /// How far the line reaches behind the start and ahead of it, if it has ends. Each turn is
    /// made just beyond an end, so that the velocity never jumps.
    pub ends_m: Option<(f64, f64)>,
}

impl Track {
    pub fn at_rest(start: Point) -> Self {
        Self { start, start_s: 0.0, velocity: [0.0; 3], ends_m: None }
    }

    /// To and fro along `heading`, a unit vector, within `ends_m`.
    pub fn shuttle(start: Point, heading: Point, speed_mps: f64, ends_m: (f64, f64)) -> Self {
        let velocity = heading.map(|part| part * speed_mps);
        Self { start, start_s: 0.0, velocity, ends_m: Some(ends_m) }
    }

    pub fn speed_mps(&self) -> f64 {
        length(self.velocity)
    }

    pub fn position(&self, time_s: f64) -> Point {
        let (elapsed_s, speed_mps) = (time_s - self.start_s, self.speed_mps());
        let Some((behind_m, ahead_m)) = self.ends_m.filter(|_| speed_mps > 0.0) else {
            return moved(self.start, self.velocity, elapsed_s);
        };
        // Places along the line are in seconds of travel from its rear end.
        let (behind_s, leg_s) = (behind_m / speed_mps, (behind_m + ahead_m) / speed_mps);
        let outward = |time_s: f64| time_s - (time_s - leg_s).max(0.0).powi(2) / TURN_S;
        let half_s = leg_s + TURN_S;
        let cycle_s = (behind_s + elapsed_s).rem_euclid(2.0 * half_s);
        let place_s =
            if cycle_s < half_s { outward(cycle_s) } else { leg_s - outward(cycle_s - half_s) };
        moved(self.start, self.velocity, place_s - behind_s)
    }
}
