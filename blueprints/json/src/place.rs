//! Where a pointer led for the call's author.

use drp_sdk::{Result, context};

use crate::array::Array;
use crate::cells::Id;
use crate::moves;
use crate::pack::{Kind, Pack};
use crate::pointer;
use crate::slot::{Known, Name, Node, Slot, pin_container};

pub enum Place {
    Root,
    Member(Slot),
    Element(Array, u32),
    End(Array),
    /// Inside something that a concurrent call removed or replaced. The edit goes with it.
    Gone,
}

/// What a call finds of the value that its author saw in a place.
pub struct Sighting {
    /// The place, unless it is gone.
    pub slot: Option<Slot>,
    pub known: Option<Known>,
}

impl Place {
    /// Follows a pointer through the containers and elements that the author saw, wherever they have moved.
    pub fn at(steps: &[String]) -> Result<Self> {
        let mut place = Self::Root;
        for step in steps {
            let is_root = matches!(place, Self::Root);
            let nodes = place.slot()?.map(|slot| slot.nodes());
            let seen = pin_container(nodes.as_ref().and_then(|nodes| nodes.last()), is_root);
            let Some(seen) = seen else {
                let missing = format!("there is no object or array to hold {step:?}; set its parent first");
                return if nodes.is_some() { Err(missing) } else { Ok(Self::Gone) };
            };
            place = match (seen.find(nodes.unwrap_or_default()), seen) {
                (Some(node), _) if node.kind() == Kind::Object => Self::Member(node.member(step)),
                (Some(node), _) if step == "-" => Self::End(Array::new(node)),
                (Some(node), _) => Self::Element(Array::new(node), pointer::index(step)?),
                // What lay further in may have moved out first, so the pins for it must still be met in their order.
                (None, Name::Known(_, pins_index)) => {
                    if pins_index {
                        Array::pass_pin();
                    }
                    Self::Gone
                }
                (None, _) => return Ok(Self::Gone),
            };
        }
        Ok(place)
    }

    pub fn slot(self) -> Result<Option<Slot>> {
        match self {
            Self::Root => Ok(Some(Slot::root())),
            Self::Member(slot) => Ok(Some(slot)),
            Self::Element(array, index) => array.get(index),
            Self::End(_) => Err("`-` can only be the last step of a pointer".into()),
            Self::Gone => Ok(None),
        }
    }

    pub fn sight(self) -> Result<Sighting> {
        let slot = self.slot()?;
        let shown = slot.as_ref().and_then(|slot| slot.nodes().pop()).map(|node| Known::of(&node));
        Ok(Sighting { slot, known: context::pin("it", shown) })
    }

    pub fn set(self, pack: &Pack) -> Result {
        let slot = match self {
            Self::End(array) => return array.push(pack),
            Self::Root | Self::Member(_) => self.slot()?,
            // An index means an item, which may have moved.
            _ => {
                let sighting = self.sight()?;
                if let Some((slot, node)) = sighting.moved() {
                    slot.replace(&node, Some(pack));
                    return Ok(());
                }
                sighting.slot
            }
        };
        slot.into_iter().for_each(|slot| slot.set(pack));
        Ok(())
    }
}

impl Sighting {
    fn here(&self) -> Option<Node> {
        self.known?.among(self.slot.as_ref()?.nodes())
    }

    /// The conflicting values that the author saw it hide.
    pub fn hidden(&self) -> Vec<Id> {
        let own = self.known.map(Known::id);
        let others = self.slot.iter().flat_map(Slot::nodes).map(|node| node.id()).filter(|id| Some(*id) != own);
        context::pin("h", Vec::from_iter(others.map(Id::to_le_bytes))).into_iter().map(Id::from_le_bytes).collect()
    }

    /// The value and its place, if a concurrent call has moved it away.
    pub fn moved(&self) -> Option<(Slot, Node)> {
        moves::locate(self.known.filter(|_| self.here().is_none())?.id())
    }

    /// The value, wherever it is.
    pub fn value(&self) -> Option<(Slot, Node)> {
        self.slot.clone().zip(self.here()).or_else(|| moves::locate(self.known?.id()))
    }

    /// The same, or else what has replaced it as an element of its array.
    pub fn item(self) -> Option<(Slot, Node)> {
        self.value().or_else(|| {
            let slot = self.slot.filter(|slot| slot.element.is_some())?;
            slot.nodes().pop().map(|node| (slot, node))
        })
    }
}
