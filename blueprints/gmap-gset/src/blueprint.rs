//! The map as an object of its own, with strings for keys and values.

use drp_sdk::{State, blueprint};

use crate::GMapGSet;

#[derive(State)]
struct Strings {
    map: GMapGSet<String, String>,
}

#[blueprint]
impl Strings {
    fn add(&mut self, key: String, value: String) {
        self.map.add(&key, value);
    }

    fn get(&self, key: String) -> Vec<String> {
        self.map.get(&key).into_iter().collect()
    }

    fn keys(&self) -> Vec<String> {
        self.map.keys()
    }

    fn page(&self, after: Option<String>, limit: u32) -> Vec<String> {
        self.map.page(after.as_ref(), limit)
    }
}
