//! Asking a hub for something, until it has answered.

use std::collections::BTreeMap;
use std::sync::Arc;

use drp_protocol::{Ask, Frame, HubAnswer, HubMessage, Peer, Service};
use futures::channel::oneshot;
use parking_lot::Mutex;

use crate::peers::Peers;
use crate::platform::System;
use crate::{Author, Error, ObjectId};

/// A request is repeated this often, since it or its answer may be lost,
const REPEAT_MS: u64 = 2000;
/// and fails when the hub has said nothing of it for this long.
const PATIENCE_MS: u64 = 20_000;

type Name = (Peer, ObjectId, Service);

struct Open {
    frame: Frame,
    sent_at: u64,
    heard_at: u64,
    waiting: Vec<oneshot::Sender<Result<Author, Error>>>,
}

impl Open {
    fn end(&mut self, result: &Result<Author, Error>) {
        self.waiting.drain(..).for_each(|sender| drop(sender.send(result.clone())));
    }
}

pub struct Asks {
    system: Arc<dyn System>,
    peers: Arc<Peers>,
    /// None once the node is stopping.
    open: Mutex<Option<BTreeMap<Name, Open>>>,
}

impl Asks {
    pub fn new(system: Arc<dyn System>, peers: Arc<Peers>) -> Self {
        Self { system, peers, open: Mutex::new(Some(BTreeMap::new())) }
    }

    /// Returns the hub's key once it has done what is asked.
    pub async fn ask(&self, hub: Peer, ask: Ask) -> Result<Author, Error> {
        let ((sender, answer), now) = (oneshot::channel(), self.system.now());
        if let Some(open) = &mut *self.open.lock() {
            let (name, frame) = ((hub, ask.object, ask.service), Frame::Hub(HubMessage::Ask(ask.into())));
            self.peers.send(hub, &frame);
            let mut waiting = open.remove(&name).map(|earlier| earlier.waiting).unwrap_or_default();
            waiting.push(sender);
            open.insert(name, Open { frame, sent_at: now, heard_at: now, waiting });
            self.system.wake_at(now + REPEAT_MS);
        } else {
            drop(sender);
        }
        answer.await.map_err(|_| Error::stopping())?
    }

    pub fn receive(&self, name: Name, answer: HubAnswer) {
        let mut all = self.open.lock();
        let Some(open) = all.as_mut().and_then(|all| all.get_mut(&name)) else { return };
        // A hub is a stranger, so its words are cut short and quoted.
        let said = |why: String| format!("{:?}", format!("{why:.500}"));
        match answer {
            HubAnswer::Wait => return open.heard_at = self.system.now(),
            HubAnswer::Done(key) => open.end(&Ok(key)),
            HubAnswer::Refused(why) => open.end(&Err(Error::Forbidden(format!("the hub refuses: {}", said(why))))),
            HubAnswer::Failed(why) => open.end(&Err(Error::Unavailable(format!("the hub failed: {}", said(why))))),
        }
        all.as_mut().map(|all| all.remove(&name));
    }

    pub fn poll(&self) {
        let now = self.system.now();
        let goes_on = |(hub, ..): &Name, open: &mut Open| {
            open.waiting.retain(|sender| !sender.is_canceled());
            if now >= open.heard_at + PATIENCE_MS {
                open.end(&Err(Error::Unavailable(
                    "the hub does not answer; it may be down, or of an earlier release".into(),
                )));
            }
            if !open.waiting.is_empty() {
                if now >= open.sent_at + REPEAT_MS {
                    open.sent_at = now;
                    self.peers.send(*hub, &open.frame);
                }
                self.system.wake_at(open.sent_at + REPEAT_MS);
            }
            !open.waiting.is_empty()
        };
        self.open.lock().iter_mut().for_each(|open| open.retain(goes_on));
    }

    /// Fails all that are under way, and all later ones.
    pub fn stop(&self) {
        let open = self.open.lock().take();
        drop(open);
    }
}
