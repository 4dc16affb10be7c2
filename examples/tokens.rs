//! A small reactor program: a sensor thread schedules frames, which fan out to two reactions.
//!
//! ```text
//! sensor thread --event--> source --+--> amplifier (mutable input) --delay 5--> printer
//!                                   +--> meter
//! ```

use std::error::Error;
use std::thread;

use tallyrc::activation;
use tallyrc::tokens::{Array, EventQueue, Port, Scheduler, Tag, Token, Writable};

type Failure = Box<dyn Error + Send + Sync>;
type Frame = Array<i32>;

enum Event {
    Sensed(Token<Frame>),
    Print(Token<Frame>),
}

fn sense(scheduler: &Scheduler<Event>) -> Result<(), Failure> {
    let mut output = Port::<Frame>::new(1);
    for frame in 1..=3 {
        for (sample, position) in output.new_array(4)?.iter_mut().zip(1..) {
            *sample = frame * position;
        }
        // The event counts this token, so the next frame goes into another.
        let token = output.token().ok_or("no frame was sent")?.clone();
        scheduler.schedule_at(Tag::new(10 * frame as u64, 0), Event::Sensed(token))?;
    }
    Ok(())
}

fn amplify(input: &mut Port<Frame>, scheduler: &Scheduler<Event>) -> Result<(), Failure> {
    activation(|tag| {
        // The meter reads the same port, so this is a copy.
        if let Some(mut frame) = input.writable(tag) {
            frame.iter_mut().for_each(|sample| *sample *= 100);
            scheduler.schedule(5, Event::Print(Writable::into_token(frame)))?;
        }
        Ok(())
    })
}

fn main() -> Result<(), Failure> {
    let mut queue = EventQueue::new();
    let scheduler = queue.scheduler().clone();
    let sensor = thread::spawn(move || sense(&scheduler));
    // A real-time host would wait for its clock to reach `queue.next_tag()` instead.
    sensor.join().expect("the sensor panicked")?;

    let mut source = Port::new(2);
    while let Some(step) = queue.advance() {
        for event in &step {
            match event {
                Event::Sensed(frame) => source.forward(frame.clone()),
                Event::Print(frame) => println!("{} printer: {frame:?}", step.tag()),
            }
        }
        amplify(&mut source, queue.scheduler())?;
        if let Some(frame) = source.get() {
            println!("{} meter:   {frame:?}", step.tag());
        }
        source.end_tag();
    }
    Ok(())
}
