//! A JSON document that many can edit at once.

mod input;
mod slot;

use drp_sdk::{NestedList, Result, State, blueprint, context, ensure};
use slot::{Node, Slot};

#[derive(State)]
struct Document {
    root: Slot,
}

/// Where a pointer led for the call's author.
enum Place {
    Root(Slot),
    Member(Slot),
    Element(NestedList<Slot>, u32),
    End(NestedList<Slot>),
    /// Inside something that a concurrent call removed or replaced. The edit goes with it.
    Gone,
}

#[blueprint]
impl Document {
    fn set(&mut self, pointer: String, json: String) -> Result {
        self.put(&pointer, &json, |array, index| array.get(index))
    }

    fn insert(&mut self, pointer: String, json: String) -> Result {
        self.put(&pointer, &json, |array, index| array.insert(index).map(Some))
    }

    fn remove(&mut self, pointer: String) -> Result {
        match self.follow(&input::pointer(&pointer)?)? {
            Place::Root(_) => Err("the whole document cannot be removed; set it to `{}` or `null`".into()),
            Place::Member(slot) => {
                // Pinned, so that two concurrent removals both succeed.
                ensure!(context::pin("found", !slot.nodes().is_empty()), "there is nothing at {pointer:?}");
                slot.replace(|slot| {
                    slot.clear();
                    Ok(())
                })
            }
            Place::Element(mut array, index) => array.remove(index),
            Place::End(_) => Err("`-` is the place after the last element; remove by index".into()),
            Place::Gone => Ok(()),
        }
    }

    fn get(&self, pointer: String) -> Result<Option<String>> {
        Ok(self.find(&pointer)?.and_then(|slot| Some(render(&slot, &slot.nodes().pop()?))))
    }

    fn conflicts(&self, pointer: String) -> Result<Vec<String>> {
        let Some(slot) = self.find(&pointer)? else { return Ok(Vec::new()) };
        Ok(slot.nodes().iter().map(|node| render(&slot, node)).collect())
    }

    /// Writes `json` at `pointer`. In an array, `element` picks the slot for an index.
    fn put(
        &self,
        pointer: &str,
        json: &str,
        element: fn(&mut NestedList<Slot>, u32) -> Result<Option<Slot>>,
    ) -> Result {
        let steps = input::pointer(pointer)?;
        let value = input::value(json, steps.len())?;
        let slot = match self.follow(&steps)? {
            Place::Root(slot) | Place::Member(slot) => Some(slot),
            Place::Element(mut array, index) => element(&mut array, index)?,
            Place::End(mut array) => Some(array.push()?),
            Place::Gone => None,
        };
        let Some(slot) = slot else { return Ok(()) };
        slot.replace(|slot| slot.write(value, &context::operation(), input::name_bytes(&steps)))
    }

    /// Follows a pointer through the containers and elements that the author saw.
    fn follow(&self, steps: &[String]) -> Result<Place> {
        let mut place = Place::Root(self.root.clone());
        for step in steps {
            let slot = match place {
                Place::Root(slot) | Place::Member(slot) => Some(slot),
                Place::Element(array, index) => array.get(index)?,
                Place::End(_) => return Err("`-` can only be the last step of a pointer".into()),
                Place::Gone => None,
            };
            let Some(slot) = slot else { return Ok(Place::Gone) };
            let nodes = slot.nodes();
            let shown = nodes.last().filter(|node| node.container_name().is_some()).cloned();
            place = match context::pin("in", shown) {
                Some(seen) if !nodes.contains(&seen) => Place::Gone,
                Some(Node::Object(name)) => Place::Member(slot.object(&name).entry(step)),
                Some(Node::Array(name)) if step == "-" => Place::End(slot.array(&name)),
                Some(Node::Array(name)) => Place::Element(slot.array(&name), input::index(step)?),
                _ => return Err(format!("there is no object or array to hold {step:?}; set its parent first")),
            };
        }
        Ok(place)
    }

    /// Follows a pointer through the document as it stands.
    fn find(&self, pointer: &str) -> Result<Option<Slot>> {
        let descend = |slot: Slot, step: &String| match slot.nodes().pop()? {
            Node::Scalar(_) => None,
            Node::Object(name) => Some(slot.object(&name).entry(step)),
            Node::Array(name) => slot.array(&name).get(input::index(step).ok()?).ok()?,
        };
        Ok(input::pointer(pointer)?.iter().try_fold(self.root.clone(), descend))
    }
}

fn render(slot: &Slot, node: &Node) -> String {
    let mut text = String::new();
    slot.render(node, &mut text);
    text
}
