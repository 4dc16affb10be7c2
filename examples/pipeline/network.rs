//! The boxes, and the host that connects them.
//!
//! ```text
//! chunk -> (queue) -> lower -> fan -+-> count    -> totals
//!                                   +-> measure  -> totals
//! ```
//!
//! `chunk` runs on the calling thread and the rest on rayon. The queue is short, so reading waits
//! for counting and memory stays flat.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, mpsc};
use std::thread;

use encoding_rs::Encoding;
use rayon::prelude::*;
use tallyrc::Ref;
use tallyrc::fields::{BoxFn, Context, Error, LanguageId, Record, Runtime, TypeId};

use super::decode::TextFile;
use super::words::{self, Chunker, Counts};

pub type Failure = Box<dyn std::error::Error + Send + Sync>;

const COUNTS: TypeId = TypeId(10);

pub struct Job {
    pub files: Vec<PathBuf>,
    /// 0 for one per core.
    pub threads: usize,
    pub chunk: usize,
    pub encoding: &'static Encoding,
}

impl Default for Job {
    fn default() -> Self {
        Self { files: Vec::new(), threads: 0, chunk: 256 << 10, encoding: encoding_rs::UTF_8 }
    }
}

#[derive(Debug, Default)]
pub struct Report {
    pub words: Counts,
    /// The characters in all words.
    pub characters: u64,
    pub bytes: u64,
    pub copies_made: u64,
    /// Chunks changed in place, and chunks shared between the two branches.
    pub copies_avoided: u64,
    pub live_fields: usize,
}

#[derive(Default)]
struct Totals {
    report: Report,
    /// Why `chunk` failed: a box's own error is only a code.
    failure: Option<Failure>,
}

#[derive(Clone, Default)]
struct Shared(Arc<Mutex<Totals>>);

impl Shared {
    fn lock(&self) -> MutexGuard<'_, Totals> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

fn chunk_file(cx: &Context<'_>, path: &Path, job: &Job, totals: &Shared) -> Result<(), Failure> {
    let mut file = TextFile::open(path, job.encoding, job.chunk)?;
    let mut chunker = Chunker::default();
    while let Some(more) = file.next_block()? {
        let (long, text) = chunker.feed(more);
        if let Some(long) = long {
            let report = &mut totals.lock().report;
            report.characters += long.characters;
            *report.words.entry(long.digest()).or_default() += 1;
        }
        if text.contains(char::is_alphanumeric) {
            cx.out(&[cx.new_bytes(text.as_bytes(), TypeId::BYTES_UNALIGNED)?.into()])?;
        }
    }
    totals.lock().report.bytes += file.bytes;
    Ok(())
}

fn utf8(bytes: &[u8]) -> Result<&str, Error> {
    std::str::from_utf8(bytes).map_err(|_| Error::BoxFailed(1))
}

struct Network {
    chunk: BoxFn,
    lower: BoxFn,
    fan: BoxFn,
    count: BoxFn,
    measure: BoxFn,
    totals: Shared,
}

impl Network {
    fn new(runtime: &Runtime, language: LanguageId, job: Job) -> Result<Self, Error> {
        let totals = Shared::default();

        let shared = totals.clone();
        let chunk = runtime.register_box("chunk", language, "{} -> {text}", move |cx, _| {
            job.files.iter().try_for_each(|path| {
                chunk_file(cx, path, &job, &shared).map_err(|cause| {
                    shared.lock().failure = Some(format!("{}: {cause}", path.display()).into());
                    Error::BoxFailed(1)
                })
            })
        })?;

        let lower =
            runtime.register_box("lower", language, "{text} -> {text, <copied>}", |cx, args| {
                let mut text = args[0].field()?;
                let shared = !cx.access(text)?.writable;
                if shared {
                    text = cx.clone_field(text)?;
                }
                cx.write(text)?.make_ascii_lowercase();
                cx.out(&[text.into(), i64::from(shared).into()])
            })?;

        let fan = runtime.register_box("fan", language, "{text} -> {text, text}", |cx, args| {
            cx.out(&[args[0], args[0]])
        })?;

        let count = runtime.register_box("count", language, "{text} -> {counts}", |cx, args| {
            let counts = words::count(utf8(&cx.read(args[0].field()?)?)?);
            cx.out(&[cx.wrap_ref(COUNTS, Ref::new(counts))?.into()])
        })?;

        let measure =
            runtime.register_box("measure", language, "{text} -> {<characters>}", |cx, args| {
                let text = cx.read(args[0].field()?)?;
                let characters: u64 = words::split(utf8(&text)?).map(words::characters).sum();
                cx.out(&[(characters as i64).into()])
            })?;

        Ok(Self { chunk, lower, fan, count, measure, totals })
    }

    /// Takes one chunk through the rest of the network.
    fn process(&self, chunk: Record) -> Result<(), Error> {
        self.lower.run(chunk, |mut lowered| {
            let copied = lowered.pop().ok_or(Error::SignatureMismatch)?.tag()? == 1;
            self.fan.run(lowered, |mut left| {
                let shared = left[0].field()?.data() == left[1].field()?.data();
                for copied in [copied, !shared] {
                    let report = &mut self.totals.lock().report;
                    *if copied { &mut report.copies_made } else { &mut report.copies_avoided } += 1;
                }
                let right = left.pop().into_iter().collect();
                let (counted, measured) = rayon::join(
                    || self.count.run(left, |counts| self.add_counts(&counts)),
                    || self.measure.run(right, |characters| self.add_characters(&characters)),
                );
                counted.and(measured)
            })
        })
    }

    fn add_counts(&self, record: &Record) -> Result<(), Error> {
        let words = &mut self.totals.lock().report.words;
        for (word, &count) in record[0].field()?.downcast_ref::<Counts>()? {
            match words.get_mut(word) {
                Some(total) => *total += count,
                None => drop(words.insert(word.clone(), count)),
            }
        }
        Ok(())
    }

    fn add_characters(&self, record: &Record) -> Result<(), Error> {
        self.totals.lock().report.characters += record[0].tag()?.unsigned_abs();
        Ok(())
    }
}

pub fn run(job: Job) -> Result<Report, Failure> {
    let pool = rayon::ThreadPoolBuilder::new().num_threads(job.threads).build()?;
    let mut builder = Runtime::builder();
    let language = builder.register_language("rust", ())?;
    builder.register_ref_type::<Counts>(language, COUNTS, "counts")?;
    let runtime = builder.start();
    let network = Network::new(&runtime, language, job)?;

    let (sender, receiver) = mpsc::sync_channel(pool.current_num_threads());
    let (read, counted) = thread::scope(|scope| {
        let workers = scope.spawn(|| {
            pool.install(|| {
                receiver.into_iter().par_bridge().try_for_each(|chunk| network.process(chunk))
            })
        });
        // The sink owns the sender, so the queue closes when the box ends.
        let read = network.chunk.run(Record::new(), move |chunk| {
            sender.send(chunk).map_err(|_| Error::OutputRefused(0))
        });
        (read, workers.join().unwrap_or(Err(Error::BoxPanicked)))
    });
    counted?;
    let Totals { report, failure } = std::mem::take(&mut *network.totals.lock());
    read.map_err(|error| failure.unwrap_or(error.into()))?;
    Ok(Report { live_fields: runtime.usage().total.fields, ..report })
}
