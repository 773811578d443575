//! A vector that grows a page at a time.

use std::ops::{Index, IndexMut};

const PAGE: usize = 512;

/// A long one never moves its items, and so leaves no holes in the heap as large as itself.
pub(crate) struct Paged<T> {
    /// All are full but the last, which may be empty.
    pages: Vec<Vec<T>>,
}

impl<T> Default for Paged<T> {
    fn default() -> Self {
        Self { pages: Vec::new() }
    }
}

impl<T> Paged<T> {
    pub fn len(&self) -> usize {
        self.pages.last().map_or(0, |last| (self.pages.len() - 1) * PAGE + last.len())
    }

    pub fn push(&mut self, item: T) {
        match self.pages.last_mut() {
            Some(last) if last.len() < PAGE => last.push(item),
            full => {
                let mut page = Vec::with_capacity(if full.is_some() { PAGE } else { 1 });
                page.push(item);
                self.pages.push(page);
            }
        }
    }

    pub fn pop(&mut self) -> Option<T> {
        self.pages.pop_if(|last| last.is_empty());
        self.pages.last_mut()?.pop()
    }

    pub fn get_mut(&mut self, index: usize) -> Option<&mut T> {
        self.pages.get_mut(index / PAGE)?.get_mut(index % PAGE)
    }

    pub fn iter(&self) -> impl Iterator<Item = &T> {
        self.pages.iter().flatten()
    }

    pub fn into_items(self) -> impl Iterator<Item = T> {
        self.pages.into_iter().flatten()
    }
}

impl<T> Index<usize> for Paged<T> {
    type Output = T;

    fn index(&self, index: usize) -> &T {
        &self.pages[index / PAGE][index % PAGE]
    }
}

impl<T> IndexMut<usize> for Paged<T> {
    fn index_mut(&mut self, index: usize) -> &mut T {
        &mut self.pages[index / PAGE][index % PAGE]
    }
}
