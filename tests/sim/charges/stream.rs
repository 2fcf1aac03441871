//! The stream as Lambda brings it: in shards that run apart from each other, each in order, and again after a failure.

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::time::Duration;

use keyward_core::random::Random;
use keyward_manage::usage::worker::UsageWorker;
use keyward_store::Table;
use serde_json::Value;

use crate::harness::stream_event;
use crate::world::{Fate, Process, World, one_of};

const SHARDS: usize = 4;

pub struct Stream<'a> {
    world: &'a World,
    shards: [Shard; SHARDS],
    /// Each process's worker, which remembers what it has handled.
    workers: RefCell<Vec<(Rc<Process>, Rc<UsageWorker>)>>,
}

#[derive(Default)]
struct Shard {
    images: RefCell<Vec<Value>>,
    /// How many have been handled.
    checkpoint: Cell<usize>,
    is_busy: Cell<bool>,
}

impl<'a> Stream<'a> {
    pub fn new(world: &'a World) -> Self {
        Self { world, shards: Default::default(), workers: RefCell::default() }
    }

    /// A worker gets the next images of one shard. A batch that succeeds may come again too, cut differently.
    pub async fn work(&self, dice: &Random) {
        let (world, shard) = (self.world, &self.shards[one_of(dice, &[0, 1, 2, 3])]);
        if shard.is_busy.replace(true) {
            return;
        }
        self.collect();
        let start = shard.checkpoint.get();
        let end = shard.images.borrow().len().min(start + one_of(dice, &[3, 20, 200]));
        let event = stream_event(&shard.images.borrow()[start..end]).to_string();
        let (process, worker) = self.worker(dice);
        match world.serve(&process, worker.invoke(&event)).await {
            Fate::Answered(Ok(())) if dice.fraction() < 0.85 => shard.checkpoint.set(end),
            Fate::Answered(Ok(())) => {}
            _ => world.outcomes.add("worker failed", 1),
        }
        shard.is_busy.set(false);
    }

    /// Handles all that is left, with no fault.
    pub async fn drain(&self) {
        self.collect();
        let is_behind = |it: &&Shard| it.checkpoint.get() < it.images.borrow().len();
        while let Some(shard) = self.shards.iter().find(is_behind) {
            let images = shard.images.borrow()[shard.checkpoint.get()..].to_vec();
            self.world.feed(&images).await;
            shard.checkpoint.set(shard.checkpoint.get() + images.len());
            self.collect();
        }
    }

    /// Brings everything again, and then each item as it is now, as a write with no note would.
    pub async fn repeat(&self) {
        self.shards.iter().for_each(|shard| shard.checkpoint.set(0));
        self.drain().await;
        self.world.feed(&self.world.items(Table::Counters)).await;
        self.drain().await;
    }

    fn collect(&self) {
        for image in self.world.take_changes() {
            let sum: usize = image["pk"]["S"].as_str().unwrap().bytes().map(usize::from).sum();
            self.shards[sum % SHARDS].images.borrow_mut().push(image);
        }
    }

    fn worker(&self, dice: &Random) -> (Rc<Process>, Rc<UsageWorker>) {
        let (process, mut workers) = (self.world.process(dice), self.workers.borrow_mut());
        if let Some(known) = workers.iter().find(|it| Rc::ptr_eq(&it.0, &process)) {
            return known.clone();
        }
        let worker = Rc::new(UsageWorker::new(process.function.services.clone(), Duration::ZERO));
        workers.push((process.clone(), worker.clone()));
        (process, worker)
    }
}
