//! Tests `merge` on the values that a history really joined, since only the blueprint knows their encoding.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use drp_core::codec::Bytes;
use drp_core::hex;
use drp_core::limits::Limits;
use drp_core::program::{Abort, Detached, Fault, Program};

use super::probe::Probe;
use super::report::{FindingKind, Problem};

/// The cells of one history that are tested, those with the most values first.
const MAX_CELLS: usize = 16;
const SHOWN_BYTES: usize = 120;

/// The cases that break a law.
pub fn broken(probe: &Probe) -> Result<Vec<Problem>, Fault> {
    let mut cells = Vec::from_iter(std::mem::take(&mut probe.seen().joined));
    cells.sort_by_key(|(_, values)| Reverse(values.len()));
    let mut problems = Vec::new();
    for (path, values) in cells.iter().take(MAX_CELLS) {
        let mut cell = Cell { probe, path, merged: BTreeMap::new(), problems: &mut problems };
        match cell.test(values) {
            Ok(()) => {}
            Err(Abort::Fault(fault)) => return Err(fault),
            Err(Abort::Failure(failure)) => {
                problems.push(Problem::new(FindingKind::Trap, "merge", failure.reason));
                break;
            }
        }
    }
    Ok(problems)
}

struct Cell<'a> {
    probe: &'a Probe,
    path: &'a [String],
    merged: BTreeMap<(Bytes, Bytes), Bytes>,
    problems: &'a mut Vec<Problem>,
}

impl Cell<'_> {
    fn test(&mut self, values: &[Bytes]) -> Result<(), Abort> {
        for (i, x) in values.iter().enumerate() {
            let xx = self.merge(x, x)?;
            self.compare(FindingKind::NotIdempotent, &[x], [("merge(x, x)", &xx), ("x", x)]);
            for (j, y) in values.iter().enumerate().skip(i + 1) {
                let (xy, yx) = (self.merge(x, y)?, self.merge(y, x)?);
                self.compare(FindingKind::NotCommutative, &[x, y], [("merge(x, y)", &xy), ("merge(y, x)", &yx)]);
                for z in &values[j + 1..] {
                    [[x, y, z], [y, z, x], [z, x, y]].into_iter().try_for_each(|case| self.associate(case))?;
                }
            }
        }
        Ok(())
    }

    fn associate(&mut self, [x, y, z]: [&Bytes; 3]) -> Result<(), Abort> {
        let (xy, yz) = (self.merge(x, y)?, self.merge(y, z)?);
        let (left, right) = (self.merge(&xy, z)?, self.merge(x, &yz)?);
        let sides = [("merge(merge(x, y), z)", &left), ("merge(x, merge(y, z))", &right)];
        self.compare(FindingKind::NotAssociative, &[x, y, z], sides);
        Ok(())
    }

    fn merge(&mut self, x: &Bytes, y: &Bytes) -> Result<Bytes, Abort> {
        let pair = (x.clone(), y.clone());
        if let Some(known) = self.merged.get(&pair) {
            return Ok(known.clone());
        }
        let run = self.probe.merge(self.path, x, y, &Limits::default(), &mut Detached::default())?;
        let mut values = run.outcome.map_err(|mut failure| {
            let as_text = is_text(x) && is_text(y);
            let case = format!("at {:?} for x = {} and y = {}", self.path, show(x, as_text), show(y, as_text));
            failure.reason = format!("`merge(x, y)` failed {case}: {failure}\n{}", failure.detail);
            failure
        })?;
        Ok(self.merged.entry(pair).or_insert(values.pop().unwrap_or_default().into()).clone())
    }

    fn compare(&mut self, kind: FindingKind, case: &[&Bytes], [left, right]: [(&str, &Bytes); 2]) {
        if left.1 != right.1 {
            let mut message = format!("{} != {} in the cell {:?}", left.0, right.0, self.path);
            let as_text = case.iter().chain([&left.1, &right.1]).all(|value| is_text(value));
            let named = ["x", "y", "z"].into_iter().zip(case.iter().copied());
            for (name, value) in named.chain([left, right].into_iter().filter(|(name, _)| *name != "x")) {
                message += &format!("\n  {name} = {}", show(value, as_text));
            }
            self.problems.push(Problem::new(kind, "merge", message));
        }
    }
}

fn is_text(value: &[u8]) -> bool {
    std::str::from_utf8(value).is_ok_and(|text| !text.contains(char::is_control))
}

/// In quotes or in hexadecimal.
fn show(value: &[u8], as_text: bool) -> String {
    let more = if value.len() > SHOWN_BYTES { format!(".. ({} bytes)", value.len()) } else { String::new() };
    match std::str::from_utf8(value) {
        Ok(text) if as_text => {
            format!("'{}'{more}", &text[..text.floor_char_boundary(SHOWN_BYTES)])
        }
        _ => format!("0x{}{more}", hex(&value[..value.len().min(SHOWN_BYTES)])),
    }
}
