//! `check --certificate` and `verify`.

use crate::support::Desk;

fn desk_with_proof() -> Desk {
    let desk = Desk::new();
    desk.run("check countdown.risc --certificate proof").exits(0);
    desk
}

#[test]
fn a_certificate_is_reproducible_and_gives_the_report_of_check() {
    let desk = desk_with_proof();
    let checked = desk.run("check countdown.risc --certificate again --jobs 1");
    assert_eq!(desk.read("proof"), desk.read("again"));
    assert_eq!(desk.run("verify countdown.risc proof").exits(0).out, checked.out.replacen("certified:", "valid:", 1));
}

#[test]
fn a_changed_program_is_invalid_also_with_the_hash_corrected() {
    let desk = desk_with_proof();
    desk.write(
        "spoilt.risc",
        desk.read("countdown.risc").replace("lw sp 0(sp)\n    jr ra\n\n# Prints the ch", "addiu sp sp 12\n jr ra\n#"),
    );
    desk.run("check spoilt.risc").exits(1);
    desk.run("verify spoilt.risc proof").exits(1).says(&["invalid: proof"]);
    let [old, new] = ["countdown", "spoilt"].map(|name| desk.tool(&format!("sha256sum {name}.risc"))[..64].to_owned());
    assert!(desk.read("proof").contains(&old));
    desk.write("corrected", desk.read("proof").replace(&old, &new));
    desk.run("verify spoilt.risc corrected").exits(1).says(&["invalid"]);
}

#[test]
fn a_refused_program_gets_no_certificate() {
    let desk = Desk::new();
    desk.run("check frames.risc --certificate proof").exits(1).complains(&["proof was not written"]);
    assert!(!desk.path("proof").exists());
}

#[test]
fn what_is_no_certificate_is_bad_input() {
    let desk = desk_with_proof();
    desk.write("half", &desk.bytes("proof")[..40]);
    for name in ["half", "greet.c", "absent"] {
        desk.run(&format!("verify countdown.risc {name}")).exits(2).complains(&[name]);
    }
    assert_eq!(desk.run("verify countdown.risc half").err.matches("EOF while parsing").count(), 1);
}
