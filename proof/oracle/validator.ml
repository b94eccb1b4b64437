(* The Rust's claims as those of seal/Claims.v, and the verdict as the Rust prints it. *)

open Coq
open Wire
open Programs

let value = function
  | T ("Number", [ s ]) -> Number (numbers s)
  | T ("Constant", [ s ]) -> Constant (numbers s)
  | T ("Step", [ N index ]) -> Step index
  | T ("Window", []) -> Window
  | T ("Canonical", []) -> Canonical
  | T ("Landing", [ N label ]) -> Landing label
  | T ("Screened", [ N count ]) -> Screened count
  | tree -> unexpected "value" tree

let stretch = function
  | T ("Stretch", [ N stretch_start; labels ]) ->
      let all = Array.of_list (list int labels) in
      let stretch_length = Array.length all in
      { stretch_start; stretch_length; labels = (fun index -> if index < stretch_length then all.(index) else 0) }
  | tree -> unexpected "stretch" tree

let landing_type = function
  | T ("Type", [ registers; ready ]) -> { typed_registers = list (pair reg value) registers; all_ready = bool ready }
  | tree -> unexpected "type" tree

let landing_map = function
  | T ("Map", [ addresses; N map_label ]) -> { map_addresses = numbers addresses; map_label }
  | tree -> unexpected "map" tree

let recipe_step = function
  | T ("Step", [ f; lhs; rhs ]) -> { step_alu = alu f; step_left = value lhs; step_right = value rhs }
  | tree -> unexpected "step" tree

let canon = function
  | T ("Canon", [ table; T ("Margin", [ N margin_bytes; N margin_label; N margin_distance ]); steps; digit; first;
    N barred; T ("Private", [ N private_base; N private_start; cells; N wide_end ]) ]) ->
      { table = numbers table; margin_of = { margin_bytes; margin_label; margin_distance };
        steps = list recipe_step steps; digit = value digit; digit_first = bool first; barred;
        private_of = { private_base; private_start; private_cells = list value cells; wide_end } }
  | tree -> unexpected "canon" tree

let claims = function
  | T ("Claims", [ code; types; maps; method_ ]) ->
      { code = list stretch code; types = list landing_type types; maps = list landing_map maps;
        canon_of = option canon method_ }
  | tree -> unexpected "claims" tree

let verdict program claims =
  let cause = function
    | BadClaims -> "Claims" | BadInstruction -> "Instruction" | BadAccess -> "Access"
    | BadLanding -> "Landing" | BadEntry -> "Entry"
  in
  match validate program claims with Sealed -> "sealed" | Violation (a, why) ->
    Printf.sprintf "%s at 0x%x" (cause why) a
