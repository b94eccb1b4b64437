(** A reach holds every byte that its access can touch, and two accesses with no conflict that share a byte use one
    calculation. *)

From Aliasproof Require Export Conflicts.

(** An access at the address [a] touches the byte [i] past it. *)
Definition extends_to (e : extent) (a : word) (i : Z) : Prop :=
  match e with Bytes count => 0 <= i < count | ToWordEnd => 0 <= i < 4 - a mod 4 | FromWordStart =>
    - (a mod 4) <= i <= 0 end.

Definition touches (e : extent) (a b : word) : Prop := exists i, extends_to e a i /\ b = wrap (a + i).

(** The reach holds the byte at the distance [x] from its root. *)
Definition is_reached (r : reach_of_access) (x : Z) : Prop :=
  bytes_start r <= x < bytes_end r /\ exists i, 0 <= i < reach_width r /\ (stride r | x - i - phase r).

Lemma overlaps_complete one other x :
  reach_root one = reach_root other -> is_reached one x -> is_reached other x -> overlaps one other = true.
Proof.
  intros same (? & i & ? & first) (? & j & ? & second). unfold overlaps. rewrite (proj2 (same_root_eq _ _) same).
  pose proof (Z.gcd_nonneg (stride one) (stride other)). remember (Z.gcd _ _) as period eqn:is_gcd.
  assert ((period | x - j - phase other - (x - i - phase one))) as [k multiple].
  { rewrite is_gcd. apply Z.divide_sub_r;
    [apply Z.divide_trans with (stride other) | apply Z.divide_trans with (stride one)];
      auto using Z.gcd_divide_l, Z.gcd_divide_r. }
  clear first second is_gcd same. replace (phase one - phase other) with (j - i + k * period) by lia.
  rewrite Z_mod_plus_full. clear multiple.
  destruct (Z.eqb_spec period 0); [generalize ((j - i) mod period); lia |].
  pose proof (Z.mod_pos_bound (j - i) period ltac:(lia)) as bound.
  pose proof (Z.div_mod (j - i) period ltac:(trivial)) as parts.
  revert bound parts. generalize ((j - i) mod period) ((j - i) / period). intros ahead turns ? ?.
  assert (0 <= period * turns \/ period * turns <= period * -1); [| lia].
  destruct (Z.le_gt_cases 0 turns); [left; now apply Z.mul_nonneg_nonneg | right; apply Z.mul_le_mono_nonneg_l; lia].
Qed.

Lemma stride_divides s t : In t (terms s) -> (stride_of s | term_length t).
Proof.
  unfold stride_of. induction (terms s) as [| first rest IH]; [easy |].
  intros [-> | ?%IH]; cbn [fold_right]; [apply Z.gcd_divide_l |].
  eauto using Z.divide_trans, Z.gcd_divide_r.
Qed.

Lemma stride_divides_step s t : In t (terms s) -> (stride_of s | term_step t).
Proof.
  intros divides%stride_divides. apply (Z.divide_trans _ _ _ divides). unfold term_length.
  destruct (_ && _); [apply Z.gcd_divide_l | apply Z.divide_abs_l, Z.divide_refl].
Qed.

Lemma wild_stride s n : wild s = true -> (stride_of s | n).
Proof.
  unfold stride_of. intros ->. induction (terms s); [apply Z.divide_1_l |]. eauto using Z.divide_trans, Z.gcd_divide_r.
Qed.

(** Some step may go round the address space, so that only its power of two counts. *)
Definition may_wrap (s : span_of_form) : bool :=
  wild s || existsb (fun t => (term_count t =? UNBOUNDED) && negb (term_step t =? 0)) (terms s).

Lemma wrapping_stride s : may_wrap s = true -> (stride_of s | SPACE).
Proof.
  intros [| (t & divides%stride_divides & wraps)%existsb_exists]%orb_prop; [now apply wild_stride |].
  unfold term_length in divides. rewrite wraps in divides. eauto using Z.divide_trans, Z.gcd_divide_r.
Qed.

Definition has_no_end (s : span_of_form) : bool := is_loose (fun step => negb (step =? 0)) s.

Section Reaches.
Variable w : world.

Definition is_at (s : span_of_form) (a : word) (x : Z) : Prop := a = wrap (origin w (span_root s) + x).

(** An open walk starts where the counts show, and is within the reach's bytes after each further step. *)
Inductive is_walked (s : span_of_form) (r : reach_of_access) : Z -> Prop :=
| at_start x : lowest s <= x <= highest s -> (stride_of s | x - first_number s) -> is_walked s r x
| one_further x t seen : is_walked s r x -> In t (terms s) -> term_open t = true ->
    bytes_start r <= seen < bytes_end r -> wrap (x + term_step t) = wrap seen -> is_walked s r (x + term_step t).

(** What is assumed of an access at [a]. Nothing is, if the counts show its end. *)
Definition keeps_to (s : span_of_form) (e : extent) (r : reach_of_access) (a : word) : Prop :=
  has_no_end s = true ->
  (exists x, is_at s a x /\ forall i, extends_to e a i -> bytes_start r <= x + i < bytes_end r) /\
  (may_wrap s = false -> exists x, is_at s a x /\ is_walked s r x).

Lemma number_in_span s f v : span_of f = Some s -> has w f v ->
  exists x, is_at s (number v) x /\ (stride_of s | x - first_number s)
    /\ (has_no_end s = false -> lowest s <= x <= highest s).
Proof.
  intros (_ & make & all)%(span_of_sound w) of_v. unfold has_no_end, is_loose, is_at. destruct (wild s) eqn:is_wild.
  { exists (number v - origin w (span_root s)). split; [clear; lia | split; [now apply wild_stride | easy]]. }
  destruct (all v of_v eq_refl) as (counts & counted & -> & _). exists (first_number s + distance (terms s) counts).
  split; [| split].
  - unfold first_number. destruct (has_root s); [destruct (signed_congruent (offset s)) as [k ->] |]; clear; lia.
  - rewrite Z.add_simpl_l. pose proof (stride_divides_step s) as divides. clear - counted divides.
    induction counted; cbn [distance]; [apply Z.divide_0_r |].
    apply Z.divide_add_r; auto using Z.divide_mul_l, in_eq, in_cons.
  - intro ends. apply distance_shown in counted; [unfold lowest, highest; clear - counted; lia |].
    intros t listed endless.
    destruct (Z.eqb_spec (term_step t) 0) as [| moves%Z.eqb_neq]; trivial.
    rewrite (proj2 (existsb_exists _ _)) in ends; [easy |].
    exists t. now rewrite endless, moves.
Qed.

Lemma extent_in_width s e a x i : is_at s a x -> (stride_of s | x - first_number s) -> extends_to e a i ->
  0 <= i + fst (back_and_width s e) < snd (back_and_width s e).
Proof.
  intros is_a divides. unfold back_and_width.
  destruct (_ && _) eqn:is_known; [| clear; destruct e; cbn [extends_to fst snd]; lia].
  apply andb_prop in is_known as [no_root%negb_true_iff by_four%Z.eqb_eq%Z.mod_divide]; [| easy].
  destruct (Z.divide_trans _ _ _ by_four divides) as [k multiple]. unfold is_at, first_number, has_root in *.
  destruct (span_root s); [easy |]. cbn [origin] in is_a. clear - is_a multiple.
  destruct e; cbn [extends_to fst snd]; lia.
Qed.

Lemma reach_of_shape s e range r (back := fst (back_and_width s e)) : reach_of s e range = Some r ->
  reach_root r = span_root s /\ phase r = first_number s - back /\ stride r = stride_of s /\ reach_width r =
    snd (back_and_width s e) /\
  bytes_start r <= lowest s - back /\ highest s - back + reach_width r <= bytes_end r /\
  (if has_root s then - FAR <= bytes_start r /\ bytes_end r <= FAR else 0 <= bytes_start r /\ bytes_end r <= SPACE) /\
  forall t, In t (terms s) -> term_open t = true -> bytes_end r - bytes_start r <= FAR.
Proof.
  subst back. unfold reach_of. destruct (back_and_width s e) as [back bytes].
  destruct (widened _ Z.min _ _) as [first |] eqn:low; [| easy].
  destruct (widened _ Z.max _ _) as [past |] eqn:high; [| easy].
  destruct (_ && _) eqn:checks; intros [= <-]. apply andb_prop in checks as [seen in_space].
  cbn [reach_root phase stride reach_width bytes_start bytes_end fst snd]. repeat split.
  - clear - low. unfold widened in low. destruct is_loose, range; inversion low; lia.
  - clear - high. unfold widened in high. destruct is_loose, range; inversion high; lia.
  - clear - in_space. destruct (has_root s); lia.
  - intros t listed open. unfold is_endless in seen.
    rewrite (proj2 (existsb_exists _ _)), orb_true_r in seen; [now apply Z.leb_le |].
    exists t. unfold is_endless_term. now rewrite open.
Qed.

Lemma reach_in_space s e range r : reach_of s e range = Some r -> bytes_end r - bytes_start r <= SPACE.
Proof. intros (_ & _ & _ & _ & _ & _ & H & _)%reach_of_shape. unfold FAR, SPACE in *. destruct (has_root s); lia. Qed.

(** A walk that is seen at each step cannot go round the address space. *)
Lemma walk_stays s e range r x :
  reach_of s e range = Some r -> 0 <= fst (back_and_width s e) < snd (back_and_width s e) ->
  is_walked s r x -> bytes_start r <= x < bytes_end r /\ (stride_of s | x - first_number s).
Proof.
  intros (_ & _ & _ & wide & low & high & _ & is_seen)%reach_of_shape back.
  induction 1 as [x shown | x t seen _ [before ?] listed open inside same]; split; trivial.
  - clear - wide low high back shown. lia.
  - specialize (is_seen t listed open). pose proof (signed_range (term_bits t)) as small. fold (term_step t) in small.
    unfold FAR, HALF in *. clear - is_seen small before inside same. lia.
  - rewrite Z.add_sub_swap. auto using Z.divide_add_r, stride_divides_step.
Qed.

Lemma extends_to_itself e a i : extends_to e a i -> extends_to e a 0.
Proof. destruct e; cbn [extends_to]; lia. Qed.

Lemma place_in_reach f s e range r v : span_of f = Some s -> reach_of s e range = Some r -> has w f v ->
  keeps_to s e r (number v) -> extends_to e (number v) 0 ->
  exists x, is_at s (number v) x /\ (stride_of s | x - first_number s) /\
    forall i, extends_to e (number v) i -> bytes_start r <= x + i < bytes_end r.
Proof.
  intros spanned reached of_v assumed itself.
  destruct (number_in_span s f v spanned of_v) as (x & is_x & divides & shown).
  pose proof (fun i => extent_in_width s e _ x i is_x divides) as in_width. unfold keeps_to in assumed.
  destruct (has_no_end s).
  - destruct (assumed eq_refl) as [(y & is_y & inside) walk]. exists y. split; [| split]; trivial.
    destruct (may_wrap s) eqn:wrapping.
    + replace (y - first_number s) with (x - first_number s + SPACE * ((y - x) / 0x100000000));
        [auto using Z.divide_add_r, Z.divide_mul_l, wrapping_stride |].
      unfold is_at, SPACE in *. clear - is_x is_y. lia.
    + destruct (walk eq_refl) as (z & is_z & [stays ?]%(walk_stays _ _ _ _ _ reached (in_width 0 itself))).
      replace y with z; trivial.
      apply reach_in_space in reached. specialize (inside 0 itself). unfold is_at, SPACE in *.
      clear - is_y is_z stays inside reached. lia.
  - exists x. split; [| split]; trivial. intros i wide%in_width. specialize (shown eq_refl).
    apply reach_of_shape in reached as (_ & _ & _ & width & low & high & _). clear - wide shown width low high. lia.
Qed.

(** The access [t] can be made at the value [v], as far as the rules assume. *)
Definition is_made_at (t : access_at) (v : value) : Prop :=
  exists s range, span_of (address_form t) = Some s /\ reach_of s (extent_of t) range = Some (reach_in t)
    /\ has w (address_form t) v /\ keeps_to s (extent_of t) (reach_in t) (number v).

Lemma byte_in_reach t v i : is_made_at t v -> extends_to (extent_of t) (number v) i ->
  (exists x, wrap (number v + i) = wrap (origin w (reach_root (reach_in t)) + x) /\ is_reached (reach_in t) x /\
     if reach_root (reach_in t) then - FAR <= x < FAR else 0 <= x < SPACE) /\
  if looks_back (extent_of t) then - Z.min 4 (reach_width (reach_in t)) < i <= 0 /\ reach_width (reach_in t) <= 4 else
    0 <= i < reach_width (reach_in t).
Proof.
  intros (s & range & spanned & reached & of_v & assumed) extends.
  destruct (place_in_reach _ _ _ _ _ _ spanned reached of_v assumed (extends_to_itself _ _ _ extends)) as
    (x & is_x & divides & inside).
  pose proof (extent_in_width _ _ _ _ _ is_x divides extends) as in_width. specialize (inside i extends).
  apply reach_of_shape in reached as (-> & is_phase & is_stride & is_width & _ & _ & in_space & _). split.
  - exists (x + i). split; [| split].
    + unfold is_at in is_x. clear - is_x. lia.
    + split; trivial. exists (i + fst (back_and_width s (extent_of t))). rewrite is_phase, is_stride, is_width.
      split; trivial.
      now replace (_ - _ - _) with (x - first_number s) by ring.
    + unfold has_root in in_space. clear - in_space inside. destruct (span_root s); lia.
  - rewrite is_width. clear - in_width extends. unfold back_and_width in *.
    destruct (_ && _), (extent_of t); cbn [fst snd looks_back extends_to] in *; lia.
Qed.

Theorem reach_sound t v b : is_made_at t v -> touches (extent_of t) (number v) b ->
  exists x, b = wrap (origin w (reach_root (reach_in t)) + x) /\ is_reached (reach_in t) x.
Proof. intros made (i & [(x & ? & ? & _) _]%(byte_in_reach _ _ _ made) & ->). eauto. Qed.

Theorem no_conflict_sound one other v u b :
  conflict one other = false -> reach_root (reach_in one) = reach_root (reach_in other) ->
  is_made_at one v -> is_made_at other u ->
  (walks w = true -> is_short w (wrap 1) (calculation_of v) /\ is_short w (wrap 1) (calculation_of u)) ->
  touches (extent_of one) (number v) b -> touches (extent_of other) (number u) b -> v = u.
Proof.
  intros passes same first second short (i & of_i & ->) (j & of_j & shared).
  destruct (byte_in_reach _ _ _ first of_i) as ((x & is_x & in_one & near) & i_small).
  destruct (byte_in_reach _ _ _ second of_j) as ((y & is_y & in_other & also) & j_small). rewrite same in is_x, near.
  replace y with x in in_other
    by (rewrite shared, is_y in is_x; clear - is_x near also; unfold FAR, SPACE in *;
      destruct (reach_root (reach_in other)); lia).
  unfold conflict in passes. rewrite (overlaps_complete _ _ x same in_one in_other) in passes.
  apply negb_false_iff in passes.
  destruct first as (? & ? & _ & _ & ? & _), second as (? & ? & _ & _ & ? & _).
  apply (agree_sound w _ _ _ v u (j - i) passes); trivial; [clear - shared; lia |].
  clear - i_small j_small. unfold apart.
  destruct (looks_back (extent_of one)), (looks_back (extent_of other)); cbn [eqb]; lia.
Qed.

End Reaches.
