//! Does what an object asks for, once its writes are stored.

use std::sync::Arc;

use drp_core::{BlueprintId, Notice, ObjectId};
use drp_protocol::{Action, Frame, Input, Message, Route, Verdict};

use super::{Job, Turn};
use crate::Error;
use crate::metrics::count;
use crate::view::{Event, Present};

/// The subscribers of another object that get a copy of its mail.
const CARRIERS: usize = 3;
/// The writes that one event names.
const ENDED_PER_EVENT: usize = 1000;
impl Turn {
    pub(super) fn act(&mut self, action: Action) {
        let (objects, slot) = (&self.objects, &self.slot);
        let Some(loaded) = self.residence.loaded.as_deref_mut() else { return };
        match action {
            Action::Publish(bytes) => {
                if slot.is_subscribed() {
                    objects.peers.network().publish(slot.id, bytes);
                }
            }
            Action::Send(peer, frame) => {
                count(&objects.counters.sync_pulls, matches!(frame, Frame::Object(_, Message::Pull { .. })).into());
                objects.peers.send(peer, &frame);
            }
            Action::Mail { target, route, message } => self.mail(target, route, message),
            Action::Verdict(ticket, verdict) => {
                count(&objects.counters.gossip_rejected, (verdict == Verdict::Reject).into());
                loaded.tickets.remove(&ticket).into_iter().for_each(|judge| judge(verdict));
            }
            Action::Charge(peer, cost) => objects.peers.charge(peer, cost),
            Action::Blame(peer, reason) => objects.peers.ban(peer, &reason),
            Action::NeedBlueprint(blueprint) => self.fetch(blueprint),
            Action::Answer(request, result) => {
                // Whoever asked may have gone.
                let _ = loaded.requests.remove(&request).map(|request| request.send(result.map_err(Error::from)));
            }
            Action::Changed => slot.listeners.emit(Event::changed(&loaded.object)),
            Action::Notice(notice) => self.notice(notice),
            Action::Final(epoch) => {
                tracing::debug!(object = %slot.id, epoch, "a snapshot is final");
                count(&objects.counters.certificates, 1);
                slot.gauges.lock().unfinal_since = None;
                slot.listeners.emit(Event::Final { epoch });
            }
            Action::Ended(end, vertices) => {
                for vertices in vertices.chunks(ENDED_PER_EVENT) {
                    slot.listeners.emit(Event::ended(end, vertices));
                }
            }
            Action::Presence(presence) => {
                slot.listeners.emit(Event::Presence(Present::new(&presence, objects.identity.author())));
            }
            Action::Alarm(message) => {
                tracing::warn!(object = %slot.id, alarm = ?message, "alarm");
                count(&objects.counters.alarms, 1);
                slot.listeners.emit(Event::Alarm { message });
            }
        }
    }

    fn notice(&self, notice: Notice) {
        let own = |author| author == self.objects.identity.author();
        self.slot.listeners.emit(match notice {
            Notice::Void(vertex, failure) => {
                count(&self.objects.counters.void, 1);
                Event::Void {
                    vertex: vertex.hash,
                    author: vertex.author,
                    own: own(vertex.author),
                    reason: failure.reason,
                }
            }
            Notice::Applied(vertex) => {
                Event::Applied { vertex: vertex.hash, author: vertex.author, own: own(vertex.author) }
            }
            Notice::Event(vertex, event) => Event::Event { vertex: vertex.hash, name: event.name, data: event.data },
            Notice::Log(text) => {
                tracing::debug!(object = %self.slot.id, text = ?text, "the blueprint logged");
                Event::Log { text }
            }
            // These come as alarms too.
            Notice::Evidence(_) | Notice::ShutOut(_) | Notice::PassedOver(_) => return,
        });
    }

    fn mail(&self, target: ObjectId, route: Route, message: Message) {
        let objects = &self.objects;
        let here = objects.find(target).ok().flatten();
        let peers = match route {
            Route::Back(peer) => Vec::from_iter(peer),
            Route::Nearest if here.is_some() => Vec::new(),
            Route::Nearest | Route::Everywhere => {
                let peers = objects.peers.some_of(target, CARRIERS);
                // The peers at hand may be unable to write, so a retry looks further. Providers get dialled.
                if peers.is_empty() || route == Route::Everywhere {
                    objects.peers.network().find_providers(target.0);
                }
                peers
            }
        };
        let frame = Frame::Object(target, message.clone());
        peers.into_iter().for_each(|peer| objects.peers.send(peer, &frame));
        if let Some(slot) = here.filter(|_| !matches!(route, Route::Back(Some(_)))) {
            objects.post(&slot, Job::Input(Input::Mail(message), None));
        }
    }

    /// If that fails, the object asks again by itself.
    fn fetch(&self, blueprint: BlueprintId) {
        let (objects, object) = (Arc::downgrade(&self.objects), self.slot.id);
        let load = move |fetched: Result<(), Error>| {
            let Some(objects) = objects.upgrade() else { return };
            match fetched.and_then(|()| objects.blueprints.load(blueprint)) {
                Ok(_) | Err(Error::Malformed(_)) => {
                    if let Some(slot) = objects.registry.get(object) {
                        objects.post(&slot, Job::Input(Input::Blueprint, None));
                    }
                }
                Err(error) => tracing::warn!(%object, error = ?error.to_string(), "an upgrade waits for its blueprint"),
            }
        };
        let system = self.objects.system.clone();
        let done = move |fetched| system.spawn(Box::new(move || load(fetched)));
        self.objects.fetches.fetch_blueprint(blueprint, Some(object), true, Box::new(done));
    }
}
