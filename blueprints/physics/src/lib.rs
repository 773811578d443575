//! Circles that collide elastically: algorithm 3 of the DRP paper.
//!
//! A collision is a compensation. It is worked out inside the tick that causes it, so every replica derives the same
//! one and nothing is sent. No two circles ever overlap: a tick that would make them stops short and bounces instead.

mod body;
mod grid;

use body::{ARENA, Body};
use drp_sdk::{CellMap, Result, State, blueprint, context, ensure};
use grid::Grid;
use serde::Serialize;
use wit::{Player, Size};

const MAX_DRIVE: f64 = 1e6;
/// The spots that `join` tries.
const ATTEMPTS: u32 = 64;

#[derive(State)]
struct Physics {
    bodies: CellMap<String, Body>,
    /// Written for both players at each collision, so that a drive can ask whether it raced one.
    hits: CellMap<String, ()>,
    grid: Grid,
}

/// One side of a `collision` event.
#[derive(Serialize)]
struct Impact<'a> {
    id: &'a str,
    mass: f64,
    before: [f64; 2],
    after: [f64; 2],
}

#[blueprint]
impl Physics {
    fn join(&mut self) -> Result {
        let id = context::author();
        ensure!(self.bodies.get(&id).is_none(), "you have joined already");
        let between = |low: f64, high: f64| low + (high - low) * context::random_fraction();
        let (radius, mass) = (between(10.0, 20.0), between(1.0, 4.0));
        for _ in 0..ATTEMPTS {
            let position = ARENA.map(|extent| between(radius, extent - radius));
            let body = Body { position, velocity: [0.0; 2], radius, mass };
            if self.obstacles(&id, &body).is_empty() {
                self.grid.place(&id, None, &body);
                self.bodies.set(&id, &body);
                return Ok(());
            }
        }
        Err("the arena is too crowded to join".into())
    }

    // After concurrent ticks, so that it meets their collisions whatever the clocks say.
    #[rank(1)]
    fn drive(&mut self, dx: f64, dy: f64) -> Result {
        ensure!(dx.abs() <= MAX_DRIVE && dy.abs() <= MAX_DRIVE, "dx and dy must be numbers from -1000000 to 1000000");
        let (id, mut body) = self.own()?;
        if !self.hits.cell(&id).raced() {
            body.drive([dx, dy]);
            self.bodies.set(&id, &body);
        }
        Ok(())
    }

    fn tick(&mut self) -> Result {
        let (id, start) = self.own()?;
        if start.velocity == [0.0; 2] {
            return Ok(());
        }
        let mut body = start.advanced();
        let mut obstacles = self.obstacles(&id, &body);
        // `drp merge` can put one circle on another, and they must be able to part.
        obstacles.retain(|(_, other)| !start.overlaps(other));
        if obstacles.is_empty() {
            self.grid.place(&id, Some(&start), &body);
        } else {
            body.position = start.position;
        }
        for (other_id, other) in obstacles {
            self.collide(&id, &mut body, &other_id, other);
        }
        self.bodies.set(&id, &body);
        Ok(())
    }

    fn players(&self) -> Vec<Player> {
        let player = |(id, Body { position: [x, y], velocity: [vx, vy], radius, mass })| Player {
            id,
            x,
            y,
            vx,
            vy,
            radius,
            mass,
        };
        self.bodies.entries().into_iter().map(player).collect()
    }

    fn arena(&self) -> Size {
        Size { width: ARENA[0], height: ARENA[1] }
    }

    fn own(&self) -> Result<(String, Body)> {
        let id = context::author();
        let body = self.bodies.get(&id).ok_or("you have no circle yet; call `join` first")?;
        Ok((id, body))
    }

    /// The other players whom `body` overlaps.
    fn obstacles(&self, id: &str, body: &Body) -> Vec<(String, Body)> {
        let others = self.grid.near(body).into_iter().filter(|other| other != id);
        others.filter_map(|id| self.bodies.get(&id).filter(|other| body.overlaps(other)).map(|b| (id, b))).collect()
    }

    fn collide(&mut self, id: &str, body: &mut Body, other_id: &str, mut other: Body) {
        let before = [body.velocity, other.velocity];
        if !body.collide(&mut other) {
            return;
        }
        self.bodies.set(other_id, &other);
        self.hits.set(id, &());
        self.hits.set(other_id, &());
        let impact = |id, before, body: &Body| Impact { id, mass: body.mass, before, after: body.velocity };
        context::emit("collision", &[impact(id, before[0], body), impact(other_id, before[1], &other)]);
    }
}
