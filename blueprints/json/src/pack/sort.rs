//! Sorts an object's members.
//!
//! Comparing 300,000 names with one another would take most of a call's fuel. So they are dealt into piles by their
//! first byte, each pile by its second, and so on, until a pile is small enough to sort by insertion.

use std::cmp::Ordering;

use super::text::compare;

/// The largest pile that is sorted by insertion.
const FEW: usize = 6;

pub struct Member<'a> {
    /// Unescaped.
    pub name: &'a [u8],
    /// Where the member is in the packed text.
    pub start: usize,
    pub end: usize,
}

/// Members that are linked through [`Sorter::below`].
#[derive(Clone, Copy, Default)]
struct Pile {
    top: usize,
    size: usize,
}

/// Keeps its buffers from one object to the next.
#[derive(Default)]
pub struct Sorter {
    order: Vec<usize>,
    below: Vec<usize>,
    /// One for the names that have ended, and one for each byte.
    piles: Vec<Pile>,
    /// Each with how many bytes its names share. The first in order is last.
    waiting: Vec<(Pile, usize)>,
}

impl Sorter {
    /// The members' indexes in the order of their names. Of members with one name, only the last is there.
    pub fn sort(&mut self, members: &[Member<'_>]) -> &[usize] {
        self.order.clear();
        if members.len() <= FEW {
            (0..members.len()).for_each(|index| self.insert(members, index, 0, 0));
        } else {
            self.sort_many(members);
        }
        &self.order
    }

    #[inline(never)]
    fn sort_many(&mut self, members: &[Member<'_>]) {
        self.piles.resize(257, Pile::default());
        self.below.clear();
        self.below.extend(1..members.len() + 1);
        self.waiting.push((Pile { top: 0, size: members.len() }, 0));
        while let Some((Pile { mut top, size }, shared)) = self.waiting.pop() {
            if size > FEW && members[top].name.len() >= shared {
                self.deal(members, Pile { top, size }, shared);
                continue;
            }
            let first = self.order.len();
            for _ in 0..size {
                self.insert(members, top, first, shared);
                top = self.below[top];
            }
        }
    }

    #[inline(always)]
    fn deal(&mut self, members: &[Member<'_>], Pile { mut top, size }: Pile, shared: usize) {
        let (piles, below) = (&mut self.piles[..257], &mut self.below[..members.len()]);
        let (mut least, mut most) = (256, 0);
        for _ in 0..size {
            let choice = members[top].name.get(shared).map_or(0, |byte| usize::from(*byte) + 1);
            let (pile, next) = (&mut piles[choice], below[top]);
            below[top] = pile.top;
            (*pile, top) = (Pile { top, size: pile.size.wrapping_add(1) }, next);
            (least, most) = (least.min(choice), most.max(choice));
        }
        for pile in piles[least..=most].iter_mut().rev().filter(|pile| pile.size > 0) {
            self.waiting.push((std::mem::take(pile), shared + 1));
        }
    }

    /// Puts a member among those in `order` from `first`.
    #[inline(always)]
    fn insert(&mut self, members: &[Member<'_>], index: usize, first: usize, shared: usize) {
        let (name, mut at) = (members[index].name, self.order.len());
        self.order.push(index);
        while at > first {
            let other = self.order[at - 1];
            match compare(members[other].name, name, shared) {
                Ordering::Less => break,
                Ordering::Greater => (self.order[at - 1], self.order[at]) = (index, other),
                Ordering::Equal => {
                    self.order[at - 1] = other.max(index);
                    self.order.remove(at);
                    break;
                }
            }
            at -= 1;
        }
    }
}
