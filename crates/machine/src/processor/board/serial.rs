//! A 16550 serial port on the standard streams. It sends at once.

use crate::outcome::OrEnd;
use crate::processor::Streams;

/// The registers. While the divisor is selected, the first two are its bytes.
const DATA: u32 = 0;
const ENABLED: u32 = 1;
/// A load identifies the interrupt, and a store controls the queues.
const IDENTIFY: u32 = 2;
const LINE_CONTROL: u32 = 3;
const MODEM_CONTROL: u32 = 4;
const LINE_STATUS: u32 = 5;
const MODEM_STATUS: u32 = 6;

const SELECTS_DIVISOR: u8 = 0x80;
const LOOPS_BACK: u8 = 0x10;
const ON_RECEIVED: u8 = 1;
const ON_SENT: u8 = 2;
const ALL_SENT: u8 = 0x60;
const MODEM_READY: u8 = 0xb0;
/// After this many looks for input with nothing sent, the program is taken to wait for it. Only then is input read,
/// since a read may block, and a run must not depend on when the host has input.
const PATIENCE: u32 = 256;

#[derive(Default)]
pub(super) struct Serial {
    /// What was last stored to each register.
    stored: [u8; 8],
    divisor: [u8; 2],
    received: Option<u8>,
    /// Whether the interrupt for an empty transmitter has not been identified yet.
    sent: bool,
    looks: u32,
    input_ended: bool,
}

impl Serial {
    fn has(&self, register: u32, bit: u8) -> bool {
        self.stored[register as usize] & bit != 0
    }

    /// A program that `polls` gets input by looking at the line status. Any other gets it when it is idle.
    pub fn load(&mut self, register: u32, polls: bool, streams: &mut Streams) -> OrEnd<u8> {
        Ok(match register {
            DATA | ENABLED if self.has(LINE_CONTROL, SELECTS_DIVISOR) => self.divisor[register as usize],
            DATA => self.received.take().unwrap_or(0),
            ENABLED => self.stored[ENABLED as usize] & 0x0f,
            IDENTIFY => self.identify() | if self.has(IDENTIFY, 1) { 0xc0 } else { 0 },
            LINE_STATUS => {
                if polls {
                    self.look(false, streams)?;
                }
                ALL_SENT | u8::from(self.received.is_some())
            }
            MODEM_STATUS if self.has(MODEM_CONTROL, LOOPS_BACK) => {
                let outputs = self.stored[MODEM_CONTROL as usize];
                (outputs & 0x0c) << 4 | (outputs & 2) << 3 | (outputs & 1) << 5
            }
            MODEM_STATUS => MODEM_READY,
            _ => self.stored[register as usize],
        })
    }

    fn identify(&mut self) -> u8 {
        if self.received.is_some() && self.has(ENABLED, ON_RECEIVED) {
            4
        } else if self.has(ENABLED, ON_SENT) && std::mem::take(&mut self.sent) {
            2
        } else {
            1
        }
    }

    /// Whether its interrupt line is raised.
    pub fn interrupts(&self) -> bool {
        self.received.is_some() && self.announces_input() || self.sent && self.has(ENABLED, ON_SENT)
    }

    /// Whether a byte that comes raises the line.
    pub fn announces_input(&self) -> bool {
        self.has(ENABLED, ON_RECEIVED)
    }

    /// Notes a look for input. It is `urgent` if nothing else can end the program's wait.
    pub fn look(&mut self, urgent: bool, streams: &mut Streams) -> OrEnd {
        self.looks += 1;
        if urgent || self.looks >= PATIENCE {
            self.looks = 0;
            if self.received.is_none() && !self.input_ended {
                self.received = streams.next_byte()?;
                self.input_ended = self.received.is_none();
            }
        }
        Ok(())
    }

    pub fn store(&mut self, register: u32, byte: u8, streams: &mut Streams) -> OrEnd {
        match register {
            DATA | ENABLED if self.has(LINE_CONTROL, SELECTS_DIVISOR) => self.divisor[register as usize] = byte,
            DATA if self.has(MODEM_CONTROL, LOOPS_BACK) => (self.received, self.sent) = (Some(byte), true),
            DATA => {
                (self.sent, self.looks) = (true, 0);
                streams.write_output(&[byte])?;
            }
            _ => {
                self.sent |= register == ENABLED && !self.has(ENABLED, ON_SENT);
                self.stored[register as usize] = byte;
            }
        }
        Ok(())
    }
}
