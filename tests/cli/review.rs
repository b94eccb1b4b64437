//! The review page, in a browser.

use crate::browser::Browser;
use crate::support::{Desk, LENGTH, assert_in_order, each, find, items, unsafe_functions};
use serde_json::json;

fn page_of(desk: &Desk, input: &str, status: i32) -> Browser {
    desk.run(&format!("annotate {input} --format html -o page.html")).exits(status);
    let mut browser = Browser::start();
    browser.open(&desk.path("page.html"));
    browser
}

#[test]
fn a_certified_program_is_reviewed_from_its_choices_to_its_traces() {
    let desk = Desk::new();
    let mut page = page_of(&desk, "countdown.risc", 0);
    let report = desk.run("check countdown.risc --format json").json();
    let opening = page.texts("main").concat();
    assert_in_order(&opening, &["certified countdown.risc", "Assumptions", "Choices", "string"]);
    for message in [each(&report["assumptions"], "message"), each(&report["choices"], "message")].concat() {
        assert!(opening.contains(message), "{message} is not in {opening}");
    }

    page.click(".item a", "go");
    assert_eq!(page.texts("h1"), ["certified main"]);
    assert_in_order(&page.texts(".row.current").concat(), &["li a0 go", "newx"]);

    page.click("#functions a", "print");
    assert_in_order(&page.texts(".listing").concat(), &["# Prints the string at a0.", "# one step", "stepx"]);
    // The entry, the start, the test, the body of the loop, and the end; one edge closes the loop.
    assert_eq!((page.texts(".graph .block").len(), page.texts(".graph path.back").len()), (5, 1));
    page.click(".graph .block", "4 instr.");
    assert_in_order(&page.texts(".row.current").concat(), &["lw s0 8(sp)"]);

    let listing = desk.run("annotate countdown.risc --function print --format json").json();
    let rows = items(&listing["functions"][0]["instructions"]);
    let changed =
        rows.iter().flat_map(|row| items(&row["changed"]).iter().map(|place| &row["after"][place.as_str().unwrap()]));
    let mut changed: Vec<_> = changed.map(|ty| ty.as_str().unwrap()).collect();
    let mut shaded = page.texts(".type.changed");
    changed.sort_unstable();
    shaded.sort_unstable();
    assert_eq!(shaded, changed);

    // The return address goes to its slot and comes back.
    assert!(page.texts(".lit").is_empty());
    page.click(".place", "(4)");
    assert_eq!(page.texts(".place.lit"), ["ra", "(4)"]);
    assert!(page.texts(".type.lit").iter().all(|ty| ty == "u^0"));
    page.click(".place", "sp");
    assert_in_order(&page.texts(".trace").concat(), &["12↑", "!4", "?4", "12↓"]);
    page.press("Escape");
    assert!(page.texts(".lit").is_empty());
    page.press("ArrowDown Enter");
    assert_eq!(page.texts(".cursor.lit").len(), 1);

    let mut background = |scheme: &str, keys: &str| {
        page.call(
            "Emulation.setEmulatedMedia",
            json!({"features": [{"name": "prefers-color-scheme", "value": scheme}]}),
        );
        page.press(keys);
        page.evaluate("getComputedStyle(document.body).backgroundColor") == "rgb(255, 255, 255)"
    };
    assert_eq!([background("light", "o"), background("dark", "o"), background("dark", "t")], [true, false, true]);
    page.assert_quiet();
}

#[test]
fn findings_are_searched_filtered_and_followed_by_keyboard() {
    let desk = Desk::with("lib.s", unsafe_functions(0..12) + LENGTH);
    let mut page = page_of(&desk, "lib.s", 1);
    assert_eq!(page.texts("#functions a").len(), 13);
    page.press("c");
    assert_eq!(page.texts("#functions .name"), ["length"]);
    page.press("r / f 1 ArrowDown ArrowDown Enter");
    assert_eq!(page.texts("#functions .name"), ["f1", "f10", "f11"]);
    assert_eq!(page.texts("h1"), ["refused f10"]);
    page.press("j n");
    assert_eq!(page.texts("h1"), ["refused f11"]);
    assert_in_order(&page.texts(".row.current.fault").concat(), &["addiu sp,sp,16"]);

    let report = desk.run("check lib.s --format json").json();
    let related = items(&find(&report["findings"], "function", "f11")["related"]);
    let calculations: Vec<_> = related.iter().filter_map(|place| place["calculation"].as_str()).collect();
    assert_eq!(page.texts(".calculation"), calculations);
    let tops = page.evaluate("[...document.querySelectorAll('.side')].map(side => side.offsetTop)");
    assert!(items(&tops).len() == 2 && tops[0] == tops[1], "{tops}");
    for (index, place) in related.iter().take(2).enumerate() {
        page.click(&format!(".side:nth-child({}) a", index + 1), "");
        assert_eq!(
            page.texts(".row.current .address").concat().trim(),
            format!("{:#x}", place["address"].as_u64().unwrap())
        );
    }
    page.assert_quiet();
}

#[test]
fn names_paths_and_source_stay_text() {
    let markup = "</script><b id=made>bold</b><!--";
    let desk = Desk::with("<i>.s", format!(".globl \"{markup}\"\n\"{markup}\":\njr $ra # {markup} \u{202e}\n"));
    let mut page = page_of(&desk, "<i>.s", 0);
    assert_eq!(page.texts("h1"), ["certified <i>.s"]);
    page.press("j");
    assert_eq!(page.texts("h1"), [format!("certified {markup}")]);
    assert_in_order(&page.texts(".listing").concat(), &[markup, r"\u{202e}"]);
    assert!(page.texts("#made, b, i").is_empty());
    page.assert_quiet();
}

#[test]
fn the_page_of_a_real_library_holds_only_what_is_in_sight() {
    let desk = Desk::new();
    let mut page = page_of(&desk, &desk.glibc("libresolv.so.2"), 1);
    assert!(page.evaluate("functions.length").as_u64().unwrap() > 60);
    assert!(page.texts("#functions a").len() < 50);
    page.press("/ n s _ s p r i n t r r f Enter");
    assert_eq!(page.texts("h1"), ["refused ns_sprintrrf"]);
    page.evaluate("document.querySelector('.listing').scrollTo(1e9, 1e9)");
    assert!((10..50).contains(&page.texts(".row").len()));
    assert!(page.texts(".row:last-child .type").len() < page.texts(".place").len());
    let edge = |cell: &str| format!("[...document.querySelectorAll('{cell}')].at(-1).getBoundingClientRect().right");
    let [title, cell] = [".place", ".type"].map(|cell| page.evaluate(&edge(cell)).as_f64().unwrap());
    assert!((title - cell).abs() < 2.0, "the last column is at {cell}, and its title at {title}");
    page.assert_quiet();
}
