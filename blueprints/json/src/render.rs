//! Writes a value as JSON text.
//!
//! One scan of a container's home shows everything that was edited directly inside it, and which of its values have
//! edits deeper down. Whatever it does not name is copied from the pack, whole pages at a time.

use drp_sdk::host::crdt;
use drp_sdk::host::state::Entry;

use crate::array;
use crate::cells::{self, HOMES, INSERTED, Path, beneath, marked};
use crate::edits::{ArrayEdits, ByStep, Edit, Edits, Step};
use crate::moves::Anchor;
use crate::pack::text::{close, put_name, take_item, take_through};
use crate::pack::{Kind, Packed, linked};
use crate::register::{self, Register};
use crate::slot::{Node, Source, home_name};
use crate::strings;
use crate::unpacked::{self, Container};

pub fn render(node: Node) -> String {
    let mut renderer = Renderer { out: Vec::new(), home: node.home };
    match &node.source {
        Source::Packed(text, pages) => renderer.packed(text, *pages),
        Source::Unpacked(container) => renderer.unpacked(container),
    }
    String::from_utf8(renderer.out).expect("the document was written as text")
}

/// None if that takes over about `most` bytes of cells.
pub fn render_within(node: &Node, most: usize) -> Option<String> {
    cells::within(most, || render(node.clone()))
}

struct Renderer {
    out: Vec<u8>,
    /// That of the value being written.
    home: Path,
}

/// What a place started with, as in [`crate::slot::Base`].
#[derive(Clone, Copy)]
enum Base<'a> {
    None,
    Packed(&'a [u8], usize),
    /// An element of a list, which has its own pages.
    Inserted(&'a [u8]),
    Unpacked(&'a Path),
}

impl Renderer {
    fn packed(&mut self, text: &[u8], pages: usize) {
        let kind = Kind::of(text);
        if kind == Kind::Scalar {
            return self.scalar(text, pages);
        }
        let entries = cells::children(&self.home);
        match kind {
            _ if entries.is_empty() => self.copy(text, pages),
            Kind::Object => self.object(text, pages, Edits::new(&entries)),
            _ => self.array(text, pages, &entries),
        }
    }

    fn scalar(&mut self, text: &[u8], pages: usize) {
        let Some(path) = strings::text_in(&self.home) else { return self.copy(text, pages) };
        cells::spend(|| crdt::length(&path) as usize);
        if cells::batch().is_some() {
            put_name(&mut self.out, &crdt::text_read(&path, 0, u32::MAX));
        }
    }

    fn link(&mut self, step: &str, id: cells::Id) {
        let Some(Anchor { home, text, .. }) = Anchor::of_link(id, &self.home, step) else {
            return self.out.extend_from_slice(b"null");
        };
        cells::spend(|| text.len());
        let outer = std::mem::replace(&mut self.home, home);
        self.packed(&text, self.home.len());
        self.home = outer;
    }

    fn object(&mut self, text: &[u8], pages: usize, mut edits: Edits<'_>) {
        let mut next = edits.next();
        self.out.push(b'{');
        for run in Packed::new(text, &self.home[..pages]).runs() {
            let mut items = &*run.items;
            while let Some(edit) = next.filter(|edit| run.reaches_name(edit.step)) {
                let (before, value) = take_through(&mut items, edit.step);
                self.copy_items(before, pages);
                self.member(edit, value.map_or(Base::None, |value| Base::Packed(value, pages)));
                next = edits.next();
            }
            self.copy_items(items, pages);
        }
        close(&mut self.out, b'}');
    }

    fn array(&mut self, text: &[u8], pages: usize, entries: &[Entry]) {
        let ArrayEdits { packed, inserted, has_end } = ArrayEdits::new(entries);
        let (mut changes, mut position) = (packed.into_iter().peekable(), 0);
        self.out.push(b'[');
        for run in Packed::new(text, &self.home[..pages]).runs() {
            let (mut items, end) = (&*run.items, run.end());
            while let Some((changed, change)) = changes.next_if(|(changed, _)| *changed < end) {
                let before = items;
                (position..changed).for_each(|_| _ = take_item(&mut items));
                Packed::new(&before[..before.len() - items.len()], &self.home[..pages]).expand(&mut self.out);
                if let Some(list) = change.list {
                    self.list(&beneath(&self.home, [list.into()]), Some(changed), &inserted);
                }
                let element = take_item(&mut items);
                if !change.is_removed {
                    self.item(change.edit, Base::Packed(element, pages));
                }
                position = changed + 1;
            }
            self.copy_items(items, pages);
            position = end;
        }
        if has_end {
            self.list(&beneath(&self.home, [INSERTED.into()]), None, &inserted);
        }
        close(&mut self.out, b']');
    }

    fn unpacked(&mut self, container: &Container) {
        let entries = cells::children(&self.home);
        if container.kind == Kind::Array {
            self.out.push(b'[');
            self.list(&container.path, None, &ArrayEdits::new(&entries).inserted);
            return close(&mut self.out, b']');
        }
        let mut edits = Edits::new(&entries).peekable();
        self.out.push(b'{');
        for Entry { name, .. } in cells::children(&container.path) {
            while let Some(edit) = edits.next_if(|edit| *edit.step < *name) {
                self.member(edit, Base::None);
            }
            let edit = edits.next_if(|edit| edit.step == name).unwrap_or(Edit::none(&name));
            self.member(edit, Base::Unpacked(&beneath(&container.path, [name.clone()])));
        }
        edits.for_each(|edit| self.member(edit, Base::None));
        close(&mut self.out, b'}');
    }

    fn list(&mut self, path: &Path, gap: Option<u32>, edits: &ByStep<'_>) {
        let mut start = 0;
        while let Some(batch) = cells::batch() {
            let elements = crdt::list_read(path, start, batch);
            cells::spend(|| elements.iter().map(|element| element.value.len() + 1).sum());
            start += batch;
            for element in &elements {
                let step = &*array::step(gap, &element.id);
                let edit = edits.get(&Step(step)).copied().unwrap_or(Edit::none(step));
                match element.value.is_empty() {
                    true => self.item(edit, Base::Unpacked(&beneath(path, [element.id.clone()]))),
                    false => self.item(edit, Base::Inserted(&element.value)),
                };
            }
            if elements.len() < batch as usize {
                break;
            }
        }
    }

    #[inline(always)]
    fn member(&mut self, edit: Edit<'_>, base: Base<'_>) {
        let start = self.out.len();
        put_name(&mut self.out, edit.step);
        self.out.push(b':');
        if !self.item(edit, base) {
            self.out.truncate(start);
        }
    }

    /// Writes the value that shows in a place, and a comma. False when there is none.
    fn item(&mut self, edit: Edit<'_>, base: Base<'_>) -> bool {
        let own_pages = self.home.len() + 2;
        match (edit.register.and_then(register::shown), base) {
            (Some(text), _) if let Some(id) = linked(text) => self.link(edit.step, id),
            (Some(text), _) if !edit.has_homes => self.out.extend_from_slice(text),
            (Some(text), _) => {
                let register = Register::decode(edit.register.unwrap_or_default());
                let name = register.values().next_back().map(|(stamp, value)| home_name(stamp, value));
                self.inside(edit.step, name.unwrap_or_default(), |inner| inner.packed(text, own_pages));
            }
            (None, Base::Unpacked(path)) => match unpacked::values(path).pop() {
                None => return false,
                Some(unpacked::Value::Scalar(text)) if edit.has_homes => {
                    self.inside(edit.step, String::new(), |inner| inner.scalar(&text, 0));
                }
                Some(unpacked::Value::Scalar(text)) => self.out.extend_from_slice(&text),
                Some(unpacked::Value::Container(it)) => {
                    self.inside(edit.step, it.name.clone(), |inner| inner.unpacked(&it))
                }
            },
            (None, Base::None) => return false,
            _ if edit.register.is_some() => return false,
            (None, Base::Inserted(text)) if let Some(id) = linked(text) => self.link(edit.step, id),
            (None, Base::Inserted(text)) if !edit.has_homes => self.out.extend_from_slice(text),
            (None, Base::Inserted(text)) => {
                self.inside(edit.step, String::new(), |inner| inner.packed(text, own_pages))
            }
            (None, Base::Packed(text, pages)) if !edit.has_homes => self.copy(text, pages),
            (None, Base::Packed(text, pages)) => {
                self.inside(edit.step, String::new(), |inner| inner.packed(text, pages))
            }
        }
        self.out.push(b',');
        true
    }

    fn inside(&mut self, step: &str, name: String, write: impl FnOnce(&mut Self)) {
        self.home.push(marked(HOMES, step));
        self.home.push(name);
        write(self);
        self.home.truncate(self.home.len() - 2);
    }

    fn copy(&mut self, text: &[u8], pages: usize) {
        Packed::new(text, &self.home[..pages]).expand(&mut self.out);
    }

    fn copy_items(&mut self, items: &[u8], pages: usize) {
        if !items.is_empty() {
            self.copy(items, pages);
            self.out.push(b',');
        }
    }
}
