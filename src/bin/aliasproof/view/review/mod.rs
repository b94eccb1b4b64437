//! The review page: one HTML file that needs no network.
//!
//! The markup is fixed. Everything that comes from the input is in JSON blocks, and the scripts put it on the page as
//! text nodes only. Each function has a block of its own, which is parsed when the function is opened, so that the
//! page of a whole library opens quickly.

mod body;
mod overview;

use super::{Listings, Subject, json};
use crate::terminal::Sink;
use serde::Serialize;
use std::io::{self, Write};

const PAGE: &str = include_str!("page.html");
const STYLE: &str = include_str!("page.css");
const SCRIPTS: [&str; 6] = [
    include_str!("dom.js"),
    include_str!("finding.js"),
    include_str!("overview.js"),
    include_str!("graph.js"),
    include_str!("table.js"),
    include_str!("page.js"),
];

pub fn write(out: &mut Sink, subject: &Subject, listings: &Listings) -> io::Result<()> {
    out.write_all(PAGE.replace("<style></style>", &format!("<style>\n{STYLE}</style>")).as_bytes())?;
    let mut homes = overview::Homes::wanted_by(subject);
    for (function, listing) in listings.iter() {
        homes.note(&listing);
        block(out, &format!("body-{}", function.address), &body::Body::of(&listing, &subject.places))?;
    }
    block(out, "overview", &overview::Overview::of(subject, &homes))?;
    writeln!(out, "<script>\n\"use strict\";\n{}</script>", SCRIPTS.concat())
}

fn block(out: &mut Sink, id: &str, value: &impl Serialize) -> io::Result<()> {
    write!(out, r#"<script type="application/json" id="{id}">"#)?;
    json::write(out, value, 0)?;
    writeln!(out, "</script>")
}
