//! Checks JSON text and packs it, in one pass.
//!
//! Most input is already what its packed text will be, so it is copied only when something must change: the packed text
//! so far is `out` followed by the input from `copied` to `at`. Offsets are far from overflowing, so where each item
//! would pay fuel for the check they wrap.

use drp_sdk::Result;
use serde_json::value::RawValue;

use super::scalar::{byte, plain_end, scalar_end};
use super::sort::{Member, Sorter};
use super::text::{close, compare, put_name};
use super::{Kind, PAGE, Pack, Page, REFERENCE, array_page, object_page, parse};
use crate::pointer::{MAX_DEPTH, MAX_NAME_BYTES, name_bytes};

/// A cell holds 1 MiB.
const MAX_SCALAR_BYTES: usize = 1_000_000;

/// Why the input is refused.
#[derive(Clone, Copy)]
pub enum Flaw {
    Syntax,
    /// A number beyond a double, or half a surrogate pair. A reader could not take it.
    Unreadable,
    Depth,
    Names,
    Scalar,
}

pub type Step<T = ()> = Result<T, Flaw>;

#[derive(Default)]
struct Packer<'a> {
    input: &'a str,
    at: usize,
    copied: usize,
    out: Vec<u8>,
    /// Those of every object that is open.
    members: Vec<Member<'a>>,
    sorter: Sorter,
    /// The object that is being rewritten.
    unsorted: Vec<u8>,
    parts: u32,
    pages: Vec<Page>,
}

impl Pack {
    /// Fails unless `json` is valid, and within the document's limits when it is written at `steps`.
    pub fn new(json: &str, steps: &[String]) -> Result<Self> {
        let mut packer = Packer { input: json, ..Packer::default() };
        let Err(flaw) = packer.document(steps.len(), name_bytes(steps)) else {
            return Ok(Self { text: packer.out, pages: packer.pages });
        };
        // This says what is wrong with the syntax, and where.
        parse::<&RawValue>(json)?;
        Err(match flaw {
            Flaw::Syntax => format!("not valid JSON: unexpected text at byte {}", packer.at),
            Flaw::Unreadable => {
                format!("not valid JSON: a number out of range or half a surrogate pair at byte {}", packer.at)
            }
            Flaw::Depth => format!("the document may be nested {MAX_DEPTH} deep"),
            Flaw::Names => format!("the names that lead to a value may have {MAX_NAME_BYTES} bytes"),
            Flaw::Scalar => format!("a string or number may have {MAX_SCALAR_BYTES} bytes"),
        })
    }
}

impl<'a> Packer<'a> {
    fn document(&mut self, depth: usize, names: usize) -> Step {
        self.value(depth, names)?;
        self.peek();
        self.flush();
        if self.at == self.input.len() { Ok(()) } else { Err(Flaw::Syntax) }
    }

    /// `depth` counts the containers around the value, and `names` the bytes of the names that lead to it.
    #[inline(always)]
    fn value(&mut self, depth: usize, names: usize) -> Step {
        match self.peek() {
            b'{' => self.object(depth + 1, names),
            b'[' => self.array(depth + 1, names),
            _ => {
                let start = self.at;
                self.at = scalar_end(self.input, start)?;
                if self.at.wrapping_sub(start) > PAGE { self.long_scalar(start) } else { Ok(()) }
            }
        }
    }

    #[cold]
    fn long_scalar(&mut self, start: usize) -> Step {
        let (end, part) = (std::mem::replace(&mut self.at, start), self.part());
        if end - start > MAX_SCALAR_BYTES {
            return Err(Flaw::Scalar);
        }
        self.pages.push(Page { part, name: String::new(), items: self.input.as_bytes()[start..end].into() });
        self.skip_to(end);
        self.refer(Kind::Scalar, part);
        Ok(())
    }

    fn array(&mut self, depth: usize, names: usize) -> Step {
        let Some(start) = self.open(depth, b']')? else { return Ok(()) };
        let (mut count, mut part) = (0_u32, None);
        loop {
            self.value(depth, names)?;
            count = count.wrapping_add(1);
            let is_last = self.ends(b']')?;
            if self.len().wrapping_sub(start) > PAGE || (is_last && part.is_some()) {
                let part = *part.get_or_insert_with(|| self.part());
                self.skip_to(self.at + 1);
                self.pages.push(Page { part, name: array_page(count), items: self.out.split_off(start + 1) });
            } else {
                self.step();
            }
            if is_last {
                break;
            }
        }
        if let Some(part) = part {
            self.out.truncate(start);
            self.refer(Kind::Array, part);
            self.out.push(b'.');
            self.out.extend_from_slice(count.to_string().as_bytes());
        }
        Ok(())
    }

    fn object(&mut self, depth: usize, names: usize) -> Step {
        let Some(start) = self.open(depth, b'}')? else { return Ok(()) };
        let (first, mut previous, mut is_sorted) = (self.members.len(), None, true);
        loop {
            let (from, name) = (self.len(), self.name()?);
            let names = names.wrapping_add(name.len());
            if names > MAX_NAME_BYTES {
                return Err(Flaw::Names);
            }
            self.value(depth, names)?;
            self.members.push(Member { name, start: from, end: self.len() });
            if is_sorted && let Some(previous) = previous.replace(name) {
                is_sorted = compare(previous, name, 0).is_lt();
            }
            let is_last = self.ends(b'}')?;
            self.step();
            if is_last {
                break;
            }
        }
        if !is_sorted || self.len().wrapping_sub(start) > PAGE {
            self.rewrite(start, first);
        }
        self.members.truncate(first);
        Ok(())
    }

    /// Writes the object at `start` again with its members sorted, in pages if it is long.
    #[inline(never)]
    fn rewrite(&mut self, start: usize, first: usize) {
        self.flush();
        let part = (self.out.len() - start > PAGE).then(|| self.part());
        let Self { out, unsorted, pages, .. } = self;
        unsorted.clear();
        unsorted.extend_from_slice(&out[start..]);
        out.truncate(start + 1);
        let mut turn = |out: &mut Vec<u8>, part, next| {
            out.pop();
            pages.push(Page { part, name: object_page(next), items: out.split_off(start + 1) });
        };
        let members = &self.members[first..];
        for index in self.sorter.sort(members) {
            let member = &members[*index];
            if let Some(part) = part
                && out.len().wrapping_sub(start) > PAGE
            {
                turn(out, part, Some(str::from_utf8(member.name).expect("a name is text")));
            }
            out.extend_from_slice(&unsorted[member.start.wrapping_sub(start)..member.end.wrapping_sub(start)]);
            out.push(b',');
        }
        let Some(part) = part else { return close(out, b'}') };
        turn(out, part, None);
        out.truncate(start);
        self.refer(Kind::Object, part);
    }

    /// Reads a name and its colon. A name has one packed form, however it was escaped.
    #[inline(always)]
    fn name(&mut self) -> Step<&'a [u8]> {
        if self.peek() != b'"' {
            return Err(Flaw::Syntax);
        }
        let (bytes, start) = (self.input.as_bytes(), self.at.wrapping_add(1));
        let stop = plain_end(bytes, start);
        let name = if byte(bytes, stop) == b'"' {
            self.at = stop + 1;
            &bytes[start..stop]
        } else {
            self.escaped_name()?.as_bytes()
        };
        if self.peek() != b':' {
            return Err(Flaw::Syntax);
        }
        self.step();
        Ok(name)
    }

    #[cold]
    fn escaped_name(&mut self) -> Step<&'a str> {
        let end = scalar_end(self.input, self.at)?;
        let name: String = serde_json::from_str(&self.input[self.at..end]).map_err(|_| Flaw::Unreadable)?;
        self.skip_to(end);
        put_name(&mut self.out, &name);
        // The host resets memory after the vertex, and members that only borrow cost nothing to drop.
        Ok(name.leak())
    }

    /// Enters a container and says where it starts in the packed text. None if it is empty, and so is done.
    #[inline(always)]
    fn open(&mut self, depth: usize, bracket: u8) -> Step<Option<usize>> {
        if depth > MAX_DEPTH {
            return Err(Flaw::Depth);
        }
        let start = self.len();
        self.step();
        if self.peek() != bracket {
            return Ok(Some(start));
        }
        self.step();
        Ok(None)
    }

    /// Whether `bracket` comes next, and not a comma.
    #[inline(always)]
    fn ends(&mut self, bracket: u8) -> Step<bool> {
        match self.peek() {
            b',' => Ok(false),
            byte if byte == bracket => Ok(true),
            _ => Err(Flaw::Syntax),
        }
    }

    /// The next byte after any spaces, which are left out. Zero at the end.
    #[inline(always)]
    fn peek(&mut self) -> u8 {
        match byte(self.input.as_bytes(), self.at) {
            ..=b' ' => self.skip_spaces(),
            byte => byte,
        }
    }

    fn skip_spaces(&mut self) -> u8 {
        let (bytes, mut end) = (self.input.as_bytes(), self.at);
        while matches!(byte(bytes, end), b' ' | b'\n' | b'\r' | b'\t') {
            end = end.wrapping_add(1);
        }
        self.skip_to(end);
        byte(bytes, end)
    }

    #[inline(always)]
    fn step(&mut self) {
        self.at = self.at.wrapping_add(1);
    }

    /// The length of the packed text so far.
    #[inline(always)]
    fn len(&self) -> usize {
        self.out.len().wrapping_add(self.at).wrapping_sub(self.copied)
    }

    fn flush(&mut self) {
        self.skip_to(self.at);
    }

    /// Brings `out` up to date, and leaves out the input before `end`.
    fn skip_to(&mut self, end: usize) {
        self.out.extend_from_slice(&self.input.as_bytes()[self.copied..self.at]);
        (self.copied, self.at) = (end, end);
    }

    fn part(&mut self) -> u32 {
        self.parts += 1;
        self.parts
    }

    fn refer(&mut self, kind: Kind, part: u32) {
        self.out.extend_from_slice(&[REFERENCE, kind as u8]);
        self.out.extend_from_slice(part.to_string().as_bytes());
    }
}
