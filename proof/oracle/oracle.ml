(* Answers the requests of crates/compare with the definitions that were extracted from Coq. *)

open Wire

let () =
  let program = ref None and claims = ref None in
  let serve = function
    | T ("Program", [ found ]) -> program := Some (Programs.program found)
    | T ("Claims", [ found ]) -> claims := Some (Validator.claims found)
    | T ("Forget", [ addresses ]) -> List.iter Programs.forget (list int addresses)
    | T ("Validate", _) -> answer (Validator.verdict (Option.get !program) (Option.get !claims))
    | T ("Run", [ T ("", [ first; data; steps ]) ]) -> answer (Lockstep.compare (Option.get !program) first data steps)
    | T ("Apply", [ T ("", [ f; N a; N b ]) ]) -> answer (string_of_int (Coq.apply (Programs.alu f) a b))
    | T ("Pair", [ T ("", [ one; other ]) ]) -> answer (Forms.judge one other)
    | tree -> unexpected "request" tree
  in
  try while true do serve (receive ()) done with End_of_file -> ()
