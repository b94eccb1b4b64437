(** The main theorems about the heart of the rules. docs/proof.md says each in plain words. *)

From Aliasproof Require Export Disciplines.

Definition are_short (w : world) (v u : value) : Prop :=
  walks w = true -> is_short w (wrap 1) (calculation_of v) /\ is_short w (wrap 1) (calculation_of u).

Theorem a_reach_holds_every_byte : forall w t v b,
  is_made_at w t v -> touches (extent_of t) (number v) b ->
  exists x, b = wrap (origin w (reach_root (reach_in t)) + x) /\ is_reached (reach_in t) x.
Proof. exact reach_sound. Qed.

(** Where the counts show an end, that rests on nothing. *)
Theorem a_counted_reach_assumes_nothing : forall w f e range s t v,
  span_of f = Some s -> has_no_end s = false -> touch_of f e range = Some t -> has w f v -> is_made_at w t v.
Proof.
  unfold touch_of. intros w f e range s t v spanned ends. rewrite spanned. destruct reach_of eqn:?; intros [= <-] ?.
  exists s, range. do 3 (split; trivial). unfold keeps_to. now rewrite ends.
Qed.

(** So the reach of the wider form holds each byte of the narrower. *)
Theorem covering_is_monotone : forall w f other v, covers f other = true -> has w other v -> has w f v.
Proof. exact covers_sound. Qed.

Theorem accesses_without_conflict_use_one_calculation : forall w one other v u b,
  conflict one other = false -> reach_root (reach_in one) = reach_root (reach_in other) ->
  is_made_at w one v -> is_made_at w other u -> are_short w v u ->
  touches (extent_of one) (number v) b -> touches (extent_of other) (number u) b -> v = u.
Proof. exact no_conflict_sound. Qed.

(** Slots at constant offsets from one base, each two of which start together or lie apart. *)
Corollary the_frame_discipline : forall w r i j bytes more v u b,
  is_near i bytes -> is_near j more -> i = j \/ i + bytes <= j \/ j + more <= i ->
  has w (slot r i) v -> has w (slot r j) u -> are_short w v u ->
  touches (Bytes bytes) (number v) b -> touches (Bytes more) (number u) b -> v = u.
Proof.
  intros w r i j bytes more v u b ? ? ? ? ?.
  apply (no_conflict_sound w (slot_access r i bytes) (slot_access r j more)); auto using slots_pass, slot_is_made.
Qed.

(** Elements of one size, each reached at its offset from the base. *)
Corollary the_array_discipline : forall w r (size : word) i j v u b,
  is_near (size * i) size -> is_near (size * j) size ->
  has w (slot r (size * i)) v -> has w (slot r (size * j)) u -> are_short w v u ->
  touches (Bytes size) (number v) b -> touches (Bytes size) (number u) b -> v = u.
Proof.
  intros w r size i j v u b ? ?. apply the_frame_discipline; trivial. rewrite <- !Z.mul_succ_r.
  pose proof (word_range size) as [].
  destruct (Z.lt_total i j) as [| [-> |]]; auto using Z.mul_le_mono_nonneg_l, Zlt_le_succ.
Qed.

(** A pointer that walks from the base in steps of one size, and reads no more than a step at a time. *)
Corollary the_string_discipline : forall w r (size bytes : word) v u b,
  bytes <= size < HALF -> has w (cursor r size) v -> has w (cursor r size) u -> are_short w v u ->
  touches (Bytes bytes) (number v) b -> touches (Bytes bytes) (number u) b -> v = u.
Proof.
  intros w r size bytes v u b fits ? ? ? (i & in_i & ->) (j & in_j & shared).
  apply (agree_sound w _ _ _ v u (j - i) (cursors_agree r size bytes fits)); trivial; clear - in_i in_j shared;
    cbn [extends_to] in *; lia.
Qed.

(** The test does refuse: a word and its second byte, and a string that is also read by offset. *)
Example mixed_disciplines_conflict :
  let r := {| is_frame := true; root_name := 0 |} in
  conflict (slot_access r 8 (wrap 4)) (slot_access r 9 (wrap 1)) = true /\
  option_map (conflict (slot_access r 2 (wrap 1)))
    (touch_of (cursor r (wrap 1)) (Bytes (wrap 1)) (Some (0, 16))) = Some true.
Proof. now vm_compute. Qed.

Fixpoint evaluated (c : calculation) : word :=
  match c with Literal n => n | Joined (ByAlu f) a b => apply f (evaluated a) (evaluated b) | _ => wrap 0x1000 end.

(** The laws of a world can be kept, and a walk of some steps is short. *)
Example a_string_is_walked : exists w r v,
  walks w = true /\ has w (cursor r (wrap 1)) v /\ are_short w v v /\ unsigned (number v) = 0x1002.
Proof.
  pose (base := {| number := wrap 0x1000; calculation_of := Fresh 0 |}).
  unshelve eexists {| base_of _ := base; rebuilder := Literal; number_of := evaluated; walks := true |}; trivial.
  exists {| is_frame := false; root_name := 0 |}, (stepped (stepped base (wrap 1) 2) (wrap 0) 1).
  split; [| split; [| split]]; trivial.
  - exists (stepped base (wrap 1) 2), 1%nat. repeat split; [| easy | now left]. exists base, 2%nat.
    repeat split; [easy | now do 2 right].
  - assert (small : forall a : word, Z.abs (signed a) * 1 <= HALF) by (intro a; pose proof (signed_range a); lia).
    intros _. cbn [stepped Nat.iter nat_rect calculated joined constant calculation_of base is_short weights fst snd
      last_run].
    repeat split; intro by_; destruct (Z.eqb_spec (wrap 1) by_) as [<-%word_eq |]; try easy;
      try destruct (wrap 0 =? by_); rewrite ?Z.mul_0_r; easy || apply small.
Qed.
