(* The Rust's forms as those of rules/Shape.v, and what rules/Reach.v says of a pair of accesses. *)

open Coq
open Wire

let count = function
  | T ("Count", [ N least; N most; open_ ]) -> { least; most; is_open = bool open_ }
  | tree -> unexpected "count" tree

let rec form = function
  | T ("Const", [ N number ]) -> Fixed number
  | T ("Root", [ T (kind, [ N root_name ]) ]) -> Root { is_frame = kind = "Frame"; root_name }
  | T ("Step", [ from; N by; times ]) -> Stepped (form from, by, count times)
  | T ("Calc", [ f; lhs; rhs ]) -> Calculated (Programs.alu f, form lhs, form rhs)
  | T ("Rebuilt", [ input ]) -> Rebuilt (form input)
  | T ("Unknown", [ N greatest ]) -> Unknown greatest
  | tree -> unexpected "form" tree

let extent = function
  | T ("Bytes", [ N width ]) -> Bytes width
  | tree -> Programs.named "extent" [ ("ToWordEnd", ToWordEnd); ("FromWordStart", FromWordStart) ] tree

let access = function
  | T ("", [ address; e; range ]) ->
      let f = form address in
      (f, touch_of f (extent e) (option (pair int int) range))
  | tree -> unexpected "access" tree

let reach = function
  | None -> "none"
  | Some { reach_in = r } ->
      let root = match r.reach_root with Some root -> root.root_name | None -> 0 in
      Printf.sprintf "%d+%d..%d by %d from %d wide %d" root r.bytes_start r.bytes_end r.stride r.phase r.reach_width

let judge one other =
  let (f, ours), (g, theirs) = (access one, access other) in
  let meeting =
    match (ours, theirs) with
    | Some a, Some b -> if conflict a b then "conflict" else if overlaps a.reach_in b.reach_in then "agree" else "apart"
    | _ -> "anywhere"
  in
  Printf.sprintf "%s; %s; covers %b; %s" (reach ours) (reach theirs) (covers f g) meeting
