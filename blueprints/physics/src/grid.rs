//! Who is near whom.
//!
//! The host reruns a displaced call only when something that it read has changed. So a tick must not read every
//! player, and the grid holds only names, which change far less often than positions do.

use drp_sdk::{CellMap, GrowMap, State};

use crate::body::{ARENA, Body};

/// More than a diameter, so a circle touches at most four squares.
const SQUARE: f64 = 50.0;
/// The far wall lies in a column of its own.
const COLUMNS: u32 = (ARENA[0] / SQUARE) as u32 + 1;

/// Lists each player under every square that their bounding box touches. Circles that overlap share a square.
#[derive(State)]
pub struct Grid {
    squares: GrowMap<u32, CellMap<String, ()>>,
}

impl Grid {
    /// The players who could overlap `body`, sorted.
    pub fn near(&self, body: &Body) -> Vec<String> {
        let mut players = Vec::new();
        for square in squares(body) {
            players.append(&mut self.squares.entry(&square).keys());
        }
        players.sort_unstable();
        players.dedup();
        players
    }

    pub fn place(&mut self, player: &str, from: Option<&Body>, to: &Body) {
        let (old, new) = (from.map(squares).unwrap_or_default(), squares(to));
        for square in old.iter().filter(|square| !new.contains(square)) {
            self.squares.entry(square).remove(player);
        }
        for square in new.iter().filter(|square| !old.contains(square)) {
            self.squares.entry(square).set(player, &());
        }
    }
}

fn squares(body: &Body) -> Vec<u32> {
    let span = |centre: f64| ((centre - body.radius) / SQUARE) as u32..=((centre + body.radius) / SQUARE) as u32;
    let [x, y] = body.position;
    span(y).flat_map(|row| span(x).map(move |column| row * COLUMNS + column)).collect()
}
