//! One run's deployment: its store, the processes that serve it, and their clients' clock.

mod debts;
mod life;
mod network;
mod outcomes;
mod tables;
mod time;
mod weather;

use std::cell::{Cell, RefCell};
use std::ops::Deref;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use keyward_auth::{DEADLINE, Keyward};
use keyward_core::metering::Meter;
use keyward_core::random::Random;
use keyward_core::time::MILLISECOND;
use keyward_store::db::Patience;
use keyward_store::{Host, Store, Table, TableNames, metering};
use serde_json::Value;
use tokio::time::{sleep, timeout};

pub use self::debts::Debt;
use self::life::Life;
use self::network::{Link, Network};
pub use self::outcomes::Outcomes;
pub use self::tables::engine_rate;
pub use self::weather::{MOST_SKEW, Weather};
use crate::harness::{Deployment, Function, Reply, Request, signer};

const PROCESSES: usize = 4;

#[derive(Clone, Copy, PartialEq)]
pub enum Mode {
    /// Clients race, under the faults that the seed chooses.
    Faulty,
    /// One client at a time, over a store that answers at once. The clocks stop during a request, since how long a
    /// refusal waits for tentative debits depends on the gate's path.
    Alone { speculates: bool },
}

/// Dereferences to a deployment whose own calls meet no fault. Use that to set up and to look at results.
pub struct World {
    pub outcomes: Arc<Outcomes>,
    /// The faults of this run, whether or not they are in force.
    pub weather: Weather,
    deployment: Deployment,
    mode: Mode,
    network: Arc<Network>,
    processes: RefCell<Vec<Rc<Process>>>,
    started: Cell<usize>,
    dice: Random,
    answers: RefCell<Vec<String>>,
}

/// One copy of the code, with its own caches and clock.
pub struct Process {
    pub function: Function,
    /// Its tower layers, which gather checks.
    pub keyward: Keyward,
    life: Arc<Life>,
}

impl Process {
    pub fn freeze(&self, span: Duration) {
        self.life.freeze(span);
    }

    pub fn kill(&self) {
        self.life.end();
    }

    /// Keeps it running for this long, and gives whether it is still alive.
    pub async fn outlives(&self, span: Duration) -> bool {
        matches!(self.life.request(sleep(span)).await, Fate::Answered(()))
    }
}

/// What became of a request.
pub enum Fate<T> {
    Answered(T),
    /// Its future was dropped, and its process lives on.
    HungUp,
    Panicked,
    /// Its process is gone, with all that it was about to do.
    Died,
}

pub struct Report {
    pub outcomes: Arc<Outcomes>,
    /// Every call to the store and every answer, with its time, and then all that is stored.
    pub trace: Vec<String>,
    pub answers: Vec<String>,
}

impl World {
    pub async fn start(
        seed: u64,
        mode: Mode,
        settings: &[(&str, &str)],
        adjust: fn(Weather) -> Weather,
    ) -> Self {
        let dice = Random::seeded(seed);
        let (weather, speculates) = match mode {
            Mode::Faulty => (adjust(Weather::choose(seed, &fork(&dice))), dice.fraction() < 0.8),
            Mode::Alone { speculates } => (Weather::default(), speculates),
        };
        signer::RANDOM.set(fork(&dice));
        debts::listen();
        let outcomes = Arc::<Outcomes>::default();
        let network = Arc::new(Network::new(fork(&dice), outcomes.clone()));
        network.note(|| format!("{weather:?}, speculation {speculates}"));
        let speculation = speculates.to_string();
        let settings = [&[("KEYWARD_SPECULATION", &*speculation)], settings].concat();
        let (shared, random) = (network.clone(), fork(&dice));
        let sheltered = move |_| store(Link::sheltered(shared.clone()), fork(&random));
        let deployment = Deployment::new(&settings, network.time.clock(0), sheltered).await;
        let (processes, started, answers) = Default::default();
        Self { outcomes, weather, deployment, mode, network, processes, started, dice, answers }
    }

    /// Runs `count` clients under the faults. Each gets its number and dice of its own.
    pub async fn clients(&self, count: usize, client: impl AsyncFn(usize, &Random)) {
        let dice: Vec<_> = (0..count).map(|_| fork(&self.dice)).collect();
        let clients = dice.iter().enumerate().map(|(n, dice)| client(n, dice));
        self.network.set_weather(self.weather);
        if self.mode == Mode::Faulty {
            join_all(clients).await;
        } else {
            for client in clients {
                client.await;
            }
        }
        self.network.set_weather(Weather::default());
    }

    /// Waits until every late write has landed, and every living process has had time to pay its debts.
    pub async fn calm_down(&self) {
        let processes = self.processes.borrow().clone();
        let awake = processes.iter().map(|it| it.life.request(sleep(Duration::from_secs(45))));
        futures_util::join!(join_all(awake), sleep(Duration::from_secs(45)));
        assert!(
            !self.weather.has_no_fault()
                || self.outcomes.count("scripted fault") > 0
                || debts::count() == 0,
            "a debt with no fault"
        );
        let unpaid = self.unpaid_debts();
        // A debt is tried for 25 seconds.
        let was_cut_off = self.network.longest_spell() >= Duration::from_secs(25);
        assert!(
            self.weather.may_leave_debts() || was_cut_off || unpaid.is_empty(),
            "never paid: {unpaid:?}"
        );
    }

    /// From now on, the store keeps every write waiting for this long.
    pub fn stall_writes(&self, span: Duration) {
        self.outcomes.add("scripted fault", 1);
        self.network.stall_writes(span);
    }

    /// For the next five seconds, the store keeps every write to these meters waiting.
    pub fn stall_meters<'a>(&self, names: impl IntoIterator<Item = &'a String>) {
        self.outcomes.add("scripted fault", 1);
        for name in names {
            self.network
                .stall_item(metering::item_key(&Meter::named(name)), Duration::from_secs(5));
        }
    }

    /// Whether, from now on, every call that a process makes is lost.
    pub fn lose_calls(&self, are_lost: bool) {
        self.network.set_weather(Weather { lost_calls: u8::from(are_lost).into(), ..self.weather });
    }

    /// Has a usage worker handle all that is left in the stream.
    pub async fn catch_up(&self) {
        while let images @ [_, ..] = &self.take_changes()[..] {
            self.feed(images).await;
        }
    }

    /// The debts that were logged, and not logged as paid.
    pub fn unpaid_debts(&self) -> Vec<Debt> {
        debts::unpaid()
    }

    /// One of the processes. One that has died is replaced by a cold one.
    pub fn process(&self, dice: &Random) -> Rc<Process> {
        let mut processes = self.processes.borrow_mut();
        processes.retain(|process| !process.life.is_over());
        while processes.len() < PROCESSES {
            processes.push(Rc::new(self.new_process()));
        }
        one_of(dice, &processes)
    }

    /// Has `process` serve one request, whose client may hang up.
    pub async fn serve<T>(&self, process: &Process, request: impl Future<Output = T>) -> Fate<T> {
        self.outcomes.add("operation", 1);
        let patience = self.network.clients_patience();
        let stopped = (self.mode != Mode::Faulty).then(|| self.network.time.stop());
        let fate = timeout(patience, process.life.request(request)).await.unwrap_or(Fate::HungUp);
        drop(stopped);
        match fate {
            Fate::Answered(_) => {}
            Fate::HungUp => self.outcomes.add("hang-up", 1),
            Fate::Panicked => assert!(self.weather.panics > 0.0, "a request panicked"),
            Fate::Died => self.outcomes.add("request that died", 1),
        }
        fate
    }

    pub async fn send(&self, process: &Process, request: Request) -> Fate<Reply> {
        match self.serve(process, request.into_future()).await {
            Fate::Answered(reply) if reply.status == 500 && self.weather.panics > 0.0 => {
                Fate::Panicked
            }
            Fate::Answered(reply) => {
                self.outcomes.add(reply.code().unwrap_or("OK"), 1);
                // All of it, since receipts differ in length and would move the cut.
                self.note_answer(&format!("{reply:.60000?}"));
                Fate::Answered(reply)
            }
            unanswered => unanswered,
        }
    }

    /// Sends a lone check to verify, and several as a batch. Gives each verdict, or `None` for one that is a 503.
    pub async fn check(&self, process: &Process, checks: &[Value]) -> Fate<Vec<Option<Value>>> {
        let request = match checks {
            [alone] => {
                process.function.call("POST /api/keys/verify").key(&self.admin).json(alone.clone())
            }
            _ => self.verify_batch_on(&process.function, checks),
        };
        let verdict = |it: &Value| match it["error"]["code"].as_str() {
            None => Some(it.clone()),
            Some("DEPENDENCY_UNAVAILABLE") => None,
            Some(_) => panic!("{it}"),
        };
        match self.send(process, request).await {
            Fate::Answered(reply) if is_unsure(&reply) => Fate::Answered(vec![None; checks.len()]),
            Fate::Answered(reply) if checks.len() == 1 => Fate::Answered(vec![Some(reply.ok())]),
            Fate::Answered(reply) => {
                self.outcomes.add("batch", 1);
                Fate::Answered(
                    reply.ok()["verdicts"].as_array().unwrap().iter().map(verdict).collect(),
                )
            }
            Fate::HungUp => Fate::HungUp,
            Fate::Panicked => Fate::Panicked,
            Fate::Died => Fate::Died,
        }
    }

    /// As [`World::send`], for a client to which no answer is as good as a 503.
    pub async fn ask(&self, process: &Process, request: Request) -> Reply {
        let Fate::Answered(reply) = self.send(process, request).await else {
            let body = br#"{"code":"DEPENDENCY_UNAVAILABLE"}"#.to_vec();
            return Reply::new(
                "no answer".to_owned(),
                http::Response::builder().status(503).body(body).unwrap(),
            );
        };
        reply
    }

    pub fn note_answer(&self, answer: &str) {
        self.network.note(|| answer.to_owned());
        // A receipt's id comes from the store's dice, as do the names of writes.
        let parts = answer.split('"').filter(|part| !part.starts_with("rcpt_"));
        self.answers.borrow_mut().push(parts.collect());
    }

    /// Waits for up to this many milliseconds.
    pub async fn think(&self, dice: &Random, most: u32) {
        sleep((MILLISECOND * most).mul_f64(dice.fraction())).await;
    }

    pub async fn sleep_until(&self, millis: i64) {
        sleep(Duration::from_millis((millis - self.now()).try_into().unwrap())).await;
    }

    /// Every item of a table, in DynamoDB's JSON.
    pub fn items(&self, table: Table) -> Vec<Value> {
        self.network.tables.all(table)
    }

    /// The images that the Counters table's stream has gained since the last call.
    pub fn take_changes(&self) -> Vec<Value> {
        self.network.tables.take_changes()
    }

    pub fn report(self) -> Report {
        self.outcomes.add("debt", debts::count());
        let mut trace = self.network.take_trace();
        let stored = Table::ALL.iter().flat_map(|table| self.items(*table));
        trace.extend(stored.map(|item| tables::in_order(&item)));
        Report { outcomes: self.outcomes, trace, answers: self.answers.take() }
    }

    /// A cold process that [`World::process`] never gives.
    pub fn new_process(&self) -> Process {
        let number = self.started.replace(self.started.get() + 1);
        let life = Arc::new(Life::new(number, self.weather.on_lambda));
        let skew = (self.weather.skew as f64 * (2.0 * self.dice.fraction() - 1.0)) as i64;
        let store = store(Link::exposed(self.network.clone(), life.clone()), fork(&self.dice));
        let services = self.blueprint.services_on(store, self.network.time.clock(skew), &[]);
        let function = Function::new(services).hurried();
        Process { keyward: function.gate().with_deadline(DEADLINE).into(), function, life }
    }
}

impl Deref for World {
    type Target = Deployment;

    fn deref(&self) -> &Deployment {
        &self.deployment
    }
}

/// Whether the request may or may not have had its effect.
pub fn is_unsure(reply: &Reply) -> bool {
    matches!(reply.code(), Some("DEPENDENCY_UNAVAILABLE" | "IDEMPOTENCY_IN_PROGRESS"))
}

pub fn one_of<T: Clone>(dice: &Random, choices: &[T]) -> T {
    choices[(dice.fraction() * choices.len() as f64) as usize].clone()
}

/// Dice of their own, so that one part's draws do not shift another's.
pub fn fork(dice: &Random) -> Random {
    Random::seeded(u64::from_le_bytes(dice.bytes()))
}

fn store(link: Link, random: Random) -> Store {
    let life = link.life();
    let spawn = Box::new(move |work| life.spawn(work));
    let host = Host { backend: Box::new(link), patience: Patience::DEPLOYED, random, spawn };
    Store::on(host, TableNames::prefixed("sim"))
}
