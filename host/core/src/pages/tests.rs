//! The trees against a plain map, and the checks on pages from others.

use std::collections::{BTreeMap, BTreeSet};

use super::page::{Node, Salt};
use super::*;
use crate::compress::compress;
use crate::state::merkle;
use crate::{ObjectId, Rng};

const OBJECT: ObjectId = ObjectId([7; 32]);

type Map = BTreeMap<Vec<u8>, Vec<u8>>;
type Changes = BTreeMap<Vec<u8>, Option<Vec<u8>>>;

fn pages(budget: usize) -> Pages {
    Pages::new(Arc::new(MemoryPages::default()), Arc::new(PageCache::new(budget)))
}

fn commit(tree: &Tree, changes: &Changes) -> Arc<Head> {
    let mut out = Writer::to(&tree.pages);
    let root = tree.update(changes.clone().into_iter().map(Ok), &mut out).unwrap();
    Head::open(&tree.pages, OBJECT, out.finish([root, page::empty()]).unwrap()).unwrap()
}

fn built(pages: &Pages, map: &Map) -> Arc<Head> {
    commit(&Tree::empty(pages, OBJECT), &map.iter().map(|(key, value)| (key.clone(), Some(value.clone()))).collect())
}

fn contents(tree: &Tree) -> Map {
    let (mut cursor, mut map) = (tree.seek(&[]).unwrap(), Map::new());
    while let Some(entry) = cursor.entry() {
        map.insert(entry.key().into(), tree.read(entry).unwrap().into());
        cursor.advance().unwrap();
    }
    map
}

/// It fails unless every page passes a joiner's checks.
fn reached(head: &Head) -> BTreeSet<PageHash> {
    let mut walk = Walk::new(OBJECT, head.hash());
    std::iter::from_fn(|| walk.read(head.pages()).unwrap()).map(|page| hash_of(&page).unwrap()).collect()
}

fn stored(pages: &Pages) -> BTreeSet<PageHash> {
    pages.store().list(None, usize::MAX).unwrap().into_iter().collect()
}

fn collect(collector: &mut Collector, pages: &Pages) {
    while collector.state(pages) == Collection::More {
        collector.step(pages).unwrap();
    }
}

fn noise(rng: &mut Rng, length: usize) -> Vec<u8> {
    (0..length).map(|_| rng.next_u64() as u8).collect()
}

/// Long keys make a tall tree of few entries.
fn changes(rng: &mut Rng, map: &Map, padding: usize) -> Changes {
    let (mut changes, first) = (Changes::new(), rng.below(1000));
    let (count, spread, removing) =
        (1 + rng.below(3).pow(2) * rng.below(150), [40, 1000][rng.below(2)], rng.below(101));
    for _ in 0..count {
        let key = [format!("{:04}", (first + rng.below(spread)) % 1000).into_bytes(), vec![b'-'; padding]].concat();
        let length = rng.below(200) * [1, 1, 1, 1, 1, 1, 12, 300][rng.below(8)];
        let value = match map.get(&key) {
            Some(old) if rng.chance(30) => [&old[..old.len() / 2], b"edit", &old[old.len() / 2..]].concat(),
            _ if rng.chance(10) => vec![0; 4 * length],
            _ => noise(rng, length),
        };
        changes.insert(key, (!rng.chance(removing)).then_some(value));
    }
    if rng.chance(10) {
        changes.extend(map.keys().skip(rng.below(3)).map(|key| (key.clone(), None)));
    }
    changes
}

#[test]
fn equal_contents_give_one_root_whatever_led_there_and_nothing_else_is_kept() {
    for seed in 0..16 {
        let (mut rng, mut map, mut collector) = (Rng::new(seed), Map::new(), Collector::default());
        let (ours, theirs) = (pages([0, 50_000, 1 << 30][rng.below(3)]), pages(1 << 20));
        let (mut head, mut follower, mut reader) = (built(&ours, &map), built(&theirs, &map), None);
        for _ in 0..20 {
            let changes = changes(&mut rng, &map, [0, 700, 8000][seed as usize % 3]);
            head = commit(&head.cells, &changes);
            map.extend(changes.iter().filter_map(|(key, value)| Some((key.clone(), value.clone()?))));
            map.retain(|key, _| changes.get(key) != Some(&None));
            assert_eq!(head.hash(), built(&pages(0), &map).hash(), "seed {seed}");

            reader = if rng.chance(30) { rng.chance(50).then(|| head.clone()) } else { reader };
            collect(&mut collector, &ours);
            let in_use = reader.iter().chain([&head]).flat_map(|head| reached(head));
            assert_eq!(stored(&ours), in_use.collect(), "seed {seed}");
            assert!(contents(&head.cells) == map, "seed {seed}");

            if rng.chance(40) {
                Download::new(&theirs, OBJECT, head.hash(), Some(follower), seed).copy_from(&ours).unwrap();
                follower = Head::open(&theirs, OBJECT, head.hash()).unwrap();
                collect(&mut Collector::default(), &theirs);
                assert_eq!(stored(&theirs), reached(&head), "seed {seed}");
            }
            for key in changes.keys().take(3) {
                let is_absent = verify_absent(head.cells.root, key, &head.cells.pages_towards(key).unwrap()).is_ok();
                let root = |(value, path): (Bytes, _)| merkle::root_from(merkle::leaf(key, &value), &path).0;
                let proved = head.cells.prove(key).unwrap().map(root);
                assert_eq!((is_absent, proved), (!map.contains_key(key), map.get(key).map(|_| head.cells.root.0)));
            }
        }
    }
}

fn numbered(count: u32) -> Map {
    (0..count).map(|key| (key.to_be_bytes().into(), vec![key as u8; 100])).collect()
}

#[test]
fn one_change_writes_and_fetches_a_few_pages_of_a_large_tree_or_value() {
    let (mut rng, mut map, ours, theirs) = (Rng::new(0), numbered(50_000), pages(1 << 20), pages(1 << 20));
    let mut long = noise(&mut rng, 4 << 20);
    map.insert(b"long".into(), long.clone());
    let (old, held) = (built(&ours, &map), built(&theirs, &map));
    long.insert(2 << 20, 1);
    let edits = [(b"long".into(), Some(long)), (vec![0, 0, 100, 0, 1], Some(vec![1])), (vec![0, 0, 50, 0], None)];
    for edit in edits {
        let before = stored(&ours).len();
        let new = commit(&old.cells, &[edit].into());
        let (written, had) = (stored(&ours).len() - before, stored(&theirs).len());
        Download::new(&theirs, OBJECT, new.hash(), Some(held.clone()), 0).copy_from(&ours).unwrap();
        assert!(before > 1000 && written <= 10, "{written} of {before} pages");
        assert_eq!(stored(&theirs).len() - had, written);
    }
}

#[test]
fn keys_that_are_chosen_to_end_every_page_or_none_leave_the_tree_shallow() {
    let salt = Salt::of(OBJECT);
    for ending in [true, false] {
        let ends = |key: &Vec<u8>| salt.ends(0, key, 106, (4, 2048));
        let keys = (0_u32..).map(|key| key.to_be_bytes().to_vec()).filter(|key| ends(key) == ending);
        let head = built(&pages(1 << 20), &keys.take(20_000).map(|key| (key, vec![0; 99])).collect());
        let (count, height) = (reached(&head).len(), head.cells.descend(&[], 0).unwrap().len());
        assert!((2_000_000 / MAX_PAGE_BYTES..2_200_000 / 2048 + 50).contains(&count), "{count} pages");
        assert!(height <= 3, "{height} levels");
    }
}

#[test]
fn after_a_crash_the_pages_that_nothing_names_are_found() {
    struct Marked(MemoryPages);
    impl PageStore for Marked {
        fn read(&self, page: PageHash) -> Result<Option<Bytes>, Fault> {
            self.0.read(page)
        }
        fn write(&self, pages: Vec<(PageHash, Bytes)>) -> Result<(), Fault> {
            self.0.write(pages)
        }
        fn remove(&self, pages: &[PageHash], last: bool) -> Result<(), Fault> {
            self.0.remove(pages, last)
        }
        fn may_hold_garbage(&self) -> Result<bool, Fault> {
            Ok(true)
        }
        fn list(&self, after: Option<PageHash>, most: usize) -> Result<Vec<PageHash>, Fault> {
            self.0.list(after, most)
        }
    }
    let (store, mut map) = (Arc::new(Marked(MemoryPages::default())), numbered(30_000));
    map.insert(b"long".into(), noise(&mut Rng::new(0), 1 << 20));
    let before = built(&Pages::new(store.clone(), Arc::default()), &map);
    let changes = (0..30_000_u32).step_by(100).map(|key| (key.to_be_bytes().into(), None));
    let lost = commit(&before.cells, &changes.chain([(b"long".into(), Some(vec![1; 100_000]))]).collect());
    // The crash came before the head was written.
    store.remove(&[lost.hash()], false).unwrap();

    let pages = Pages::new(store, Arc::default());
    let head = Head::open(&pages, OBJECT, before.hash()).unwrap();
    assert!(stored(&pages).len() > reached(&head).len() + 100);
    collect(&mut Collector::resume(&pages).unwrap(), &pages);
    assert_eq!(stored(&pages), reached(&head));
}

fn node(level: u8, entries: impl IntoIterator<Item = (u32, Vec<u8>)>) -> Vec<u8> {
    let mut bytes = vec![level];
    entries.into_iter().for_each(|(key, payload)| Node::push(&mut bytes, &key.to_be_bytes(), &payload));
    bytes
}

fn packed(page: &[u8]) -> Vec<u8> {
    let mut stored = Vec::new();
    compress(page, &mut stored);
    stored
}

/// Why a joiner refuses these pages, of which the first is the root.
fn refusal(pages: &[Vec<u8>]) -> String {
    let root = hash_of(&packed(&pages[0])).unwrap_or_default();
    let head = packed(&Page::Head([root, page::empty()]).bytes());
    let mut walk = Walk::new(OBJECT, hash_of(&head).unwrap());
    walk.take(&head).unwrap();
    pages.iter().try_for_each(|page| walk.take(&packed(page)).map(drop)).unwrap_err().to_string()
}

#[test]
fn a_page_that_is_forged_oversized_or_badly_balanced_is_refused_whoever_vouches_for_it() {
    let leaf = |keys: std::ops::Range<u32>| node(0, keys.map(|key| (key, vec![0; 100])));
    let name = |page: &Vec<u8>| hash_of(&packed(page)).unwrap().0.to_vec();
    let parent =
        |level, children: &[(u32, &Vec<u8>)]| node(level, children.iter().map(|(key, page)| (*key, name(page))));
    let (short, next) = (leaf(0..2), leaf(2..4));
    for (pages, reason) in [
        (vec![leaf(0..500)], "is over the limit"),
        (vec![node(0, [(0, vec![0; 3000])])], "oversized"),
        (vec![leaf(0..400)], "ends too early or too late"),
        (vec![parent(1, &[(0, &short), (2, &next)]), short.clone()], "ends too early or too late"),
        (vec![parent(1, &[(0, &short)]), short.clone()], "its root has one child"),
        (vec![parent(2, &[(0, &short), (2, &next)]), short.clone()], "on the wrong level"),
        (vec![parent(1, &[(0, &short), (1, &next)]), short.clone()], "outside its range"),
        (vec![parent(1, &[(0, &short), (2, &next)]), next.clone()], "forged"),
        (vec![node(0, [(1, vec![0]), (0, vec![0])])], "out of order"),
    ] {
        assert!(refusal(&pages).contains(reason), "{reason}: {}", refusal(&pages));
    }
}

#[test]
fn a_padded_page_is_refused() {
    let page = packed(&node(0, (0..10).map(|key| (key, vec![0; 100]))));
    let skippable = [&0x184d_2a50_u32.to_le_bytes()[..], &2000_u32.to_le_bytes(), &[0; 2000]].concat();
    assert!(hash_of(&page).is_ok());
    assert!(hash_of(&[page, skippable].concat()).unwrap_err().to_string().contains("oversized"));
}

#[test]
fn a_page_is_held_only_under_its_own_first_key() {
    let head = built(&Pages::default(), &numbered(3000));
    let leaf = head.cells.get(&1500_u32.to_be_bytes()).unwrap().unwrap();
    let held = |index| walk::Holdings::of(vec![head.clone()]).nodes(0, leaf.node.key(index)).unwrap();
    assert_eq!((held(0)[0].0, held(1)), (leaf.page, vec![]));
}

#[test]
fn a_cell_that_is_heavier_than_the_cache_stays_while_it_is_used() {
    let (cache, name) = (PageCache::new(10_000), |number, form| (PageHash([number; 32]), form));
    cache.put(name(0, 0), Arc::new(()), 1 << 20);
    for used in [true, false] {
        for number in 1..200 {
            cache.put(name(number, tree::WHOLE), Arc::new(()), 1000);
            assert!(!used || cache.get::<()>(name(0, 0)).is_some());
        }
    }
    assert!(cache.get::<()>(name(0, 0)).is_none() && cache.weight() <= 10_000);
}
