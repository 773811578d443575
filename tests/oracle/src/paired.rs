//! Runs a blueprint as usual, and checks each run against the oracle.

use std::sync::Arc;

use drp_core::abi::Abi;
use drp_core::limits::Limits;
use drp_core::program::{Abort, Failure, FailureKind, Fault, Host, Invocation, Program, Reply, Request, Run};
use drp_core::{BlueprintId, Format};

use crate::Blueprint;

/// A blueprint that panics when, in format 1, its outcome, fuel, log or requests are not the oracle's.
pub struct Paired {
    pub own: Arc<dyn Program>,
    pub oracle: Blueprint,
}

/// What a host answered, and the fuel that it took.
type Answer = (Result<Reply, Abort>, u64);

struct Recorder<'a> {
    host: &'a mut dyn Host,
    answers: Vec<(Request, Answer)>,
}

impl Host for Recorder<'_> {
    fn format(&self) -> Format {
        self.host.format()
    }

    fn begin(&mut self, call: usize) {
        self.host.begin(call);
    }

    fn request(&mut self, request: Request, fuel: &mut u64) -> Result<Reply, Abort> {
        let before = *fuel;
        let reply = self.host.request(request.clone(), fuel);
        self.answers.push((request, (reply.clone(), before - *fuel)));
        reply
    }
}

/// Gives the recorded answers for as long as it is asked the same, and notes each request with the fuel left at it.
struct Player<'a> {
    answers: std::slice::Iter<'a, (Request, Answer)>,
    heard: Vec<(Request, u64)>,
}

impl Host for Player<'_> {
    fn format(&self) -> Format {
        Format::One
    }

    fn begin(&mut self, _call: usize) {}

    fn request(&mut self, request: Request, fuel: &mut u64) -> Result<Reply, Abort> {
        let answer = self.answers.next().filter(|(recorded, _)| *recorded == request);
        self.heard.push((request, *fuel));
        let (_, (reply, cost)) = answer.ok_or_else(|| Failure::new(FailureKind::Trapped, "the recording is over"))?;
        *fuel = fuel.saturating_sub(*cost);
        reply.clone()
    }
}

impl Paired {
    pub fn new(own: Arc<dyn Program>, component: &[u8]) -> Self {
        let oracle = Blueprint::load(component).expect("the oracle takes what the executor does");
        assert_eq!(own.abi(), oracle.abi());
        Self { own, oracle }
    }

    fn compare(
        &self,
        host: &mut dyn Host,
        run: impl Fn(&dyn Program, &mut dyn Host) -> Result<Run, Fault>,
    ) -> Result<Run, Fault> {
        let mut recorder = Recorder { host, answers: Vec::new() };
        let result = run(&*self.own, &mut recorder)?;
        let [own, oracle] = [&*self.own, &self.oracle].map(|program| {
            let mut player = Player { answers: recorder.answers.iter(), heard: Vec::new() };
            let Run { outcome, fuel, log } = run(program, &mut player).expect("the machine is not at fault");
            (outcome.map_err(|failure| (failure.kind, failure.reason)), fuel, log, player.heard)
        });
        assert!(
            own == oracle,
            "the executor:\n{:.2000}\nthe oracle:\n{:.2000}",
            format!("{own:?}"),
            format!("{oracle:?}")
        );
        Ok(result)
    }
}

impl Program for Paired {
    fn id(&self) -> BlueprintId {
        self.own.id()
    }

    fn abi(&self) -> &Abi {
        self.own.abi()
    }

    fn run(&self, calls: &[Invocation<'_>], limits: &Limits, host: &mut dyn Host) -> Result<Run, Fault> {
        self.compare(host, |program, host| program.run(calls, limits, host))
    }

    fn merge(
        &self,
        path: &[String],
        ours: &[u8],
        theirs: &[u8],
        limits: &Limits,
        host: &mut dyn Host,
    ) -> Result<Run, Fault> {
        self.compare(host, |program, host| program.merge(path, ours, theirs, limits, host))
    }
}
