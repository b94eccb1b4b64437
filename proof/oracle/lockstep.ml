(* Runs model/Runs.v beside the steps that crates/machine took, and names the first difference. *)

open Coq
open Wire

exception Differs of string

(* A conditional store drops its status, so nothing shows whether the machine stored. The comparison ends there. *)
exception Hidden

(* The machine knows a calculation by a number, its identity. The two agree if identities and terms match one to one. *)
let terms : (int, calculation) Hashtbl.t = Hashtbl.create 256
let identities : (calculation, int) Hashtbl.t = Hashtbl.create 256

let matches identity term =
  Stdlib.compare (remembered terms (fun _ -> term) identity) term = 0
  && remembered identities (fun _ -> identity) term = identity

(* A value of the machine that the model leaves open. A constant's identity is its number. *)
let adopted (number, identity) =
  let term () = if identity = number then Literal number else Fresh identity in
  { number; calculation_of = remembered terms (fun _ -> term ()) identity }

let registers_of = list (pair Programs.reg (pair int int))

let follow program (model, seen) = function
  | T ("", [ N pc; changed; stored; is_stale ]) ->
      let differs what = raise (Differs (Printf.sprintf "%s at 0x%x" what pc)) in
      (match model.place with (At a | InSlot (a, _)) when a = pc -> () | _ -> differs "control");
      (match program.decoded pc with Some { operation = StoreConditional (_, _, 0) } -> raise Hidden | _ -> ());
      let seen = Array.copy seen in
      List.iter (fun (r, value) -> seen.(r) <- value) (registers_of changed);
      let choices = { given = (fun r -> adopted seen.(r)); succeeds = bool stored; restarted = false;
        second = false } in
      let next = happen program with_owners model (Execute choices) in
      if next.memory.stale <> bool is_stale then differs "staleness";
      let values = Array.mapi (fun r _ -> get next.cpu r) seen in
      let check r (number, identity) =
        if values.(r).number <> number then differs (Printf.sprintf "the number of register %d" r);
        if not (matches identity values.(r).calculation_of) then
          differs (Printf.sprintf "the calculation of register %d" r)
      in
      if not next.memory.stale then Array.iteri check seen;
      ({ next with cpu = { next.cpu with registers = Array.get values } }, seen)
  | tree -> unexpected "step" tree

let compare program first data steps =
  Hashtbl.reset terms;
  Hashtbl.reset identities;
  let seen = Array.of_list (list (pair int int) first) in
  let values = Array.map adopted seen in
  let base, bytes = pair int (list int) data in
  let cpu = { registers = Array.get values; controls = (fun _ -> constant 0) } in
  (* The rest of the data's page is zero. *)
  let model = start program cpu
    (unowned (fun a -> Initial (Option.value (List.nth_opt bytes (a - base)) ~default:0))) in
  match List.fold_left (follow program) (model, seen) (list Fun.id steps) with
  | _ | (exception Hidden) -> "same"
  | exception Differs difference -> difference
