//! The idle instances of one blueprint in one format.
//!
//! Each run must see a fresh instance. Making one is slow, so a used one is put back as it was after its start
//! functions, and the fuel that those took is charged again.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock};

use drp_core::Format;
use drp_core::program::{Abort, Fault, Host, Reply, Request, Run};
use parking_lot::Mutex;

use super::image::Image;
use super::instance::Instance;
use super::{Context, Stop, Terms};
use crate::load::Step;
use crate::{Code, Plan};

/// More than this are made when needed, and not kept.
const MAX_IDLE: usize = 8;

pub struct Shelf {
    steps: Vec<Step>,
    /// How many steps come to the same in every run, as far as is known. A start function that asks the host does not.
    constant: AtomicUsize,
    images: OnceLock<Arc<[Image]>>,
    #[expect(clippy::vec_box, reason = "an instance is large, and moves on and off the shelf in every run")]
    idle: Mutex<Vec<Box<Instance>>>,
}

/// Stops whatever asks it.
struct Probe(Format);

impl Host for Probe {
    fn format(&self) -> Format {
        self.0
    }

    fn begin(&mut self, _call: usize) {}

    fn request(&mut self, _: Request, _: &mut u64) -> Result<Reply, Abort> {
        Err(Fault(String::new()).into())
    }
}

impl Shelf {
    pub fn new(plan: &Plan, format: Format) -> Self {
        let steps = plan.steps(format);
        Self { constant: steps.len().into(), steps, images: OnceLock::new(), idle: Mutex::default() }
    }

    pub fn clear(&self) {
        self.idle.lock().clear();
    }

    /// Runs `job` on an instance that cannot be told from a fresh one.
    pub fn run(
        &self,
        code: &dyn Code,
        terms: Terms<'_>,
        host: &mut dyn Host,
        job: impl FnOnce(&mut Context<'_, '_>) -> Result<Vec<Vec<u8>>, Stop>,
    ) -> Result<Run, Fault> {
        let mut instance = self.take(code, terms)?;
        let mut is_spoiled = true;
        let run = instance.enter(terms, host, |context| {
            let outcome = self.work(context, job, &mut is_spoiled);
            let returned = outcome.is_ok();
            (context.conclude(outcome), returned)
        })?;
        if let Some(instance) = (!is_spoiled).then(|| instance.restore()).flatten() {
            let mut idle = self.idle.lock();
            idle.push(instance);
            let oldest = (idle.len() > MAX_IDLE).then(|| idle.remove(0));
            drop((idle, oldest));
        }
        Ok(run)
    }

    /// The charge for spoiling an instance follows from what the guest does, not from which instance it was given.
    fn work(
        &self,
        context: &mut Context<'_, '_>,
        job: impl FnOnce(&mut Context<'_, '_>) -> Result<Vec<Vec<u8>>, Stop>,
        is_spoiled: &mut bool,
    ) -> Result<Vec<Vec<u8>>, Stop> {
        let spoiled = context.session.links.spoiled;
        let mut start_asked = false;
        if context.session.state.steps < self.steps.len() {
            context.take_steps(&self.steps)?;
            start_asked = context.session.has_asked;
            if !start_asked {
                context.machine.set(spoiled, 0);
            }
        }
        let outcome = job(context);
        *is_spoiled = context.machine.get(spoiled) != 0;
        if *is_spoiled || start_asked {
            let (fixed, times) = context.session.prices.renewal;
            context.spend(fixed + times * context.plan().startup_fuel);
        }
        outcome
    }

    fn take(&self, code: &dyn Code, terms: Terms<'_>) -> Result<Box<Instance>, Fault> {
        let mut idle = self.idle.lock();
        if let Some(position) = idle.iter().rposition(|instance| instance.suits(terms.limits)) {
            return Ok(idle.remove(position));
        }
        drop(idle);
        loop {
            let (constant, rest) = self.steps.split_at(self.constant.load(Ordering::Relaxed));
            let mut instance = Box::new(Instance::blank(code, terms)?);
            if constant.is_empty() || rest.iter().any(|step| matches!(step, Step::Instantiate(_))) {
                return Ok(instance);
            }
            let (started, asked) = instance.enter(terms, &mut Probe(terms.format), |context| {
                let started = context.take_steps(constant).is_ok();
                ((started, context.session.has_asked), started)
            });
            if asked {
                self.constant.fetch_min(instance.steps(), Ordering::Relaxed);
            } else if started && instance.save(terms, &self.images).is_ok() {
                return Ok(instance);
            } else {
                // The run meets the same failure, and reports it.
                return Ok(Box::new(Instance::blank(code, terms)?));
            }
        }
    }
}
