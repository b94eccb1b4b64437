(** The paper's disciplines for frames, arrays and strings pass the test for a conflict. *)

From Aliasproof Require Export Reaches.

(** [offset(base)]. *)
Definition slot (r : root) (i : Z) : form := Stepped (Root r) (wrap i) (from_to 1 1).

(** [0(pointer)], where the pointer has gone from the base in any number of steps of one size. *)
Definition cursor (r : root) (size : word) : form :=
  Stepped (Stepped (Root r) size {| least := wrap 0; most := wrap 0; is_open := true |}) (wrap 0) (from_to 1 1).

Definition is_near (i : Z) (bytes : word) : Prop := - FAR <= i /\ i + bytes <= FAR.

Definition slot_access (r : root) (i : Z) (bytes : word) : access_at := {|
  address_form := slot r i; extent_of := Bytes bytes;
  reach_in := {| reach_root := Some r; bytes_start := i; bytes_end := i + bytes; phase := i; stride := 0;
    reach_width := bytes |} |}.

Lemma signed_small i : - HALF <= i < HALF -> signed (wrap i) = i.
Proof.
  unfold signed, sign_extend, HALF. change (2 ^ (32 - 1)) with 0x80000000. change (2 ^ 32) with 0x100000000. lia.
Qed.

Lemma slot_span r i : span_of (slot r i) = Some (span_at (Some r) (wrap i)).
Proof.
  change (Some (span_at (Some r) (wrap (0 + wrap i * 1))) = Some (span_at (Some r) (wrap i))). do 2 f_equal. lia.
Qed.

Lemma slot_is_made w r i bytes v : is_near i bytes -> has w (slot r i) v -> is_made_at w (slot_access r i bytes) v.
Proof.
  intros near ?. exists (span_at (Some r) (wrap i)), None. split; [apply slot_span |]. split; [| easy].
  unfold reach_of, lowest, highest, first_number, is_near, FAR in *.
  cbn [slot_access extent_of reach_in back_and_width is_loose span_at wild terms existsb orb widened has_root span_root
    offset furthest fold_right forallb andb].
  change (is_endless _) with false. rewrite signed_small, !Z.sub_0_r, !Z.add_0_r by (clear - near; unfold HALF; lia).
  now replace (_ && _) with true by (clear - near; lia).
Qed.

Lemma agree_with_itself f bytes : agree f f bytes = match span_of f with Some s => separates s bytes | None =>
  false end.
Proof.
  unfold agree. replace (hull f f) with (Some f); trivial.
  change (Some f = fst (hull_level (hull_within 199) f f 199%nat)).
  generalize (hull_within 199). intro. unfold hull_level. now destruct form_eq_dec.
Qed.

Lemma slots_pass r i j (bytes more : word) : i = j \/ i + bytes <= j \/ j + more <= i ->
  conflict (slot_access r i bytes) (slot_access r j more) = false.
Proof.
  unfold conflict. intros [<- | apart].
  - cbn [address_form slot_access]. rewrite agree_with_itself, slot_span. apply andb_false_r.
  - apply andb_false_intro1, andb_false_intro1. cbn [slot_access reach_in bytes_start bytes_end].
    destruct same_root; lia.
Qed.

Lemma cursors_agree r (size : word) bytes : bytes <= size < HALF -> agree (cursor r size) (cursor r size) bytes = true.
Proof.
  intro fits. rewrite agree_with_itself. cbn [span_of cursor option_map].
  set (t := {| term_bits := size; term_count := wrap (wrap 0 - wrap 0); term_open := true |}).
  assert (tame : wraps t = false) by (change ((HALF <=? Z.abs (signed size) * 0) = false); now rewrite Z.mul_0_r).
  change (negb (wraps t || false || false || false) && each_clears bytes [settled t] = true). unfold settled.
  rewrite tame.
  cbn [each_clears term_open t]. change (term_step t) with (signed size).
  rewrite <- (wrap_word size), signed_small; clear - fits; unfold HALF in *; lia.
Qed.
