//! The motion of one circle. Only IEEE arithmetic and square roots, which are the same on every machine.

use serde::{Deserialize, Serialize};

pub const ARENA: [f64; 2] = [1200.0, 800.0];
/// Seconds in a tick.
const STEP: f64 = 1.0 / 60.0;
/// A driven circle moves at most the smallest radius in a tick, so it cannot jump over another.
const MAX_SPEED: f64 = 600.0;

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Body {
    pub position: [f64; 2],
    pub velocity: [f64; 2],
    pub radius: f64,
    pub mass: f64,
}

impl Body {
    pub fn drive(&mut self, change: [f64; 2]) {
        let velocity = add(self.velocity, 1.0, change);
        let scale = MAX_SPEED / dot(velocity, velocity).sqrt().max(MAX_SPEED);
        self.velocity = velocity.map(|part| part * scale);
    }

    /// The circle one tick later, if no other is in its way.
    pub fn advanced(mut self) -> Self {
        for (axis, extent) in ARENA.into_iter().enumerate() {
            let free = self.position[axis] + self.velocity[axis] * STEP;
            self.position[axis] = free.max(self.radius).min(extent - self.radius);
            if self.position[axis] != free {
                self.velocity[axis] = -self.velocity[axis];
            }
        }
        self
    }

    pub fn overlaps(&self, other: &Self) -> bool {
        let (offset, reach) = (add(other.position, -1.0, self.position), self.radius + other.radius);
        dot(offset, offset) < reach * reach
    }

    /// Exchanges a perfectly elastic impulse along the line of centres. False when the two are already parting.
    pub fn collide(&mut self, other: &mut Self) -> bool {
        let normal = add(other.position, -1.0, self.position);
        let approach = dot(add(self.velocity, -1.0, other.velocity), normal);
        if approach <= 0.0 {
            return false;
        }
        let impulse = 2.0 * approach / (dot(normal, normal) * (self.mass + other.mass));
        self.velocity = add(self.velocity, -impulse * other.mass, normal);
        other.velocity = add(other.velocity, impulse * self.mass, normal);
        true
    }
}

fn add(a: [f64; 2], scale: f64, b: [f64; 2]) -> [f64; 2] {
    [a[0] + scale * b[0], a[1] + scale * b[1]]
}

fn dot(a: [f64; 2], b: [f64; 2]) -> f64 {
    a[0] * b[0] + a[1] * b[1]
}
