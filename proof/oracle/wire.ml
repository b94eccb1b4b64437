(* The conversation with crates/compare. Each line that comes is a Rust value as [{:?}] prints it. *)

(* Field names are dropped. Tuples and lists have no name. *)
type tree = N of int | T of string * tree list

let parse line =
  let at = ref 0 in
  let peek () = if !at < String.length line then line.[!at] else '\n' in
  let skip wanted = while wanted (peek ()) do incr at done in
  let rec value () =
    let first = !at in
    skip (function 'a' .. 'z' | 'A' .. 'Z' | '0' .. '9' | '_' | '-' -> true | _ -> false);
    let name = String.sub line first (!at - first) in
    skip (Char.equal ' ');
    match (peek (), int_of_string_opt name) with
    | ':', _ -> at := !at + 2; value ()
    | ('(' | '[' | '{'), _ -> incr at; T (name, members ())
    | _, Some number -> N number
    | _ -> if name = "" then failwith ("cannot read " ^ line) else T (name, [])
  and members () =
    let found = ref [] in
    while skip (function ' ' | ',' -> true | _ -> false); not (String.contains ")]}" (peek ())) do
      found := value () :: !found
    done;
    incr at;
    List.rev !found
  in
  value ()

let receive () = parse (input_line stdin)
let answer text = print_endline text

(* Asks the Rust for a fact about the program. *)
let ask question number = Printf.printf "?%s %d\n%!" question number; receive ()

let unexpected what = function
  | N number -> failwith (Printf.sprintf "%d is no %s" number what)
  | T (name, parts) -> failwith (Printf.sprintf "%s with %d parts is no %s" name (List.length parts) what)

let int = function N number -> number | tree -> unexpected "number" tree
let bool = function T ("true", []) -> true | T ("false", []) -> false | tree -> unexpected "truth" tree
let list each = function T ("", parts) -> List.rev (List.rev_map each parts) | tree -> unexpected "list" tree
let pair first second = function T ("", [ a; b ]) -> (first a, second b) | tree -> unexpected "pair" tree

let option some = function
  | T ("None", []) -> None
  | T ("Some", [ part ]) -> Some (some part)
  | tree -> unexpected "option" tree

(* [find] with a memory of its answers, which the caller may clear. *)
let remembered known find key =
  match Hashtbl.find_opt known key with
  | Some found -> found
  | None -> let found = find key in Hashtbl.add known key found; found
