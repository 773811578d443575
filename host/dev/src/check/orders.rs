//! The orders in which some vertices can be delivered.

use drp_core::{Rng, Vertex};

/// The most orders that are tried one by one: all those of seven vertices.
const MAX_ORDERS: usize = 5040;
/// How many are drawn when there are more.
const SAMPLES: usize = 64;

/// Indexes of vertices, in the order of their arrival.
pub type Order = Vec<usize>;

/// Every order if there are few, else every order that puts dependencies first, else a sample. False for a sample.
///
/// Each state that a replica passes through in the first orders of [`shuffled`] is also reached by one of these.
pub fn every(vertices: &[&Vertex], seed: u32) -> (Vec<Order>, bool) {
    let dependencies = |vertex: &&Vertex| {
        let index = |wanted| vertices.iter().position(|other| other.reference() == wanted);
        vertex.references().filter_map(index).fold(0, |mask, index| mask | 1 << index)
    };
    let all = || {
        let causal = || extensions(&vertices.iter().map(dependencies).collect::<Vec<u64>>());
        extensions(&vec![0; vertices.len()]).or_else(causal)
    };
    match (vertices.len() <= u64::BITS as usize).then(all).flatten() {
        Some(orders) => (orders, true),
        None => (shuffled(vertices.len(), seed).take(SAMPLES).collect(), false),
    }
}

/// Random orders without end. A vertex may come before its dependencies, and is then pending.
pub fn shuffled(count: usize, seed: u32) -> impl Iterator<Item = Order> {
    let mut rng = Rng::new(seed.into());
    std::iter::repeat_with(move || {
        // A full shuffle leaves most vertices pending until the end, so each one is only delayed by some amount.
        let delay = 2 + rng.below(2 * count);
        let mut order: Order = (0..count).collect();
        order.sort_by_cached_key(|index| index + rng.below(delay));
        order
    })
}

/// The orders in which each item comes after those in its mask. None if there are too many.
fn extensions(after: &[u64]) -> Option<Vec<Order>> {
    let mut prefixes = vec![(Order::new(), 0u64)];
    for _ in after {
        let mut longer = Vec::new();
        for (prefix, done) in &prefixes {
            let ready = (0..after.len()).filter(|item| done >> item & 1 == 0 && after[*item] & !done == 0);
            longer.extend(ready.map(|item| ([prefix, &[item][..]].concat(), done | 1 << item)));
            if longer.len() > MAX_ORDERS {
                return None;
            }
        }
        prefixes = longer;
    }
    Some(prefixes.into_iter().map(|(order, _)| order).collect())
}
