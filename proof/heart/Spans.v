(** rules/Span.v is sound: each value of a form has one of its span's numbers, and in a stable span the counts fix the
    calculation. *)

From Aliasproof Require Export Forms Bits.

(** How many steps of one size a calculation ends with. *)
Fixpoint last_run (by_ : word) (c : calculation) : Z :=
  match c with Joined (ByAlu Add) rest (Literal n) => if n =? by_ then 1 + last_run by_ rest else 0 | _ => 0 end.

(** By how much a step in each operand moves the result. *)
Definition weights (f : alu) (a b : word) : word * word :=
  match f with
  | Add => (wrap 1, wrap 1) | Sub => (wrap 1, wrap (-1)) | Mul => (b, a) | ShiftLeft => (wrap (2 ^ (b mod 32)), wrap 0)
  | Shift1Add => (wrap 2, wrap 1) | Shift2Add => (wrap 4, wrap 1) | Shift3Add => (wrap 8, wrap 1)
  | _ => (wrap 0, wrap 0)
  end.

(** No step is repeated so often that it moves the address by more than 2 GiB. This part of the address counts [weight]
    times in the whole. *)
Fixpoint is_short (w : world) (weight : word) (c : calculation) : Prop :=
  match c with
  | Joined (ByAlu f) lhs rhs =>
      let parts := weights f (number_of w lhs) (number_of w rhs) in
      is_short w (wrap (fst parts * weight)) lhs /\ is_short w (wrap (snd parts * weight)) rhs /\
      forall by_ : word, Z.abs (signed (wrap (by_ * weight))) * last_run by_ c <= HALF
  | _ => True
  end.

Lemma last_run_positive by_ c : 0 <= last_run by_ c.
Proof. induction c as [| | [[] | | |] lhs IH [n | |] _]; try easy. cbn [last_run]. destruct (n =? by_); lia. Qed.

Lemma weight_one (weight : word) : wrap (wrap 1 * weight) = weight.
Proof. change (unsigned (wrap 1)) with 1. lia. Qed.

Lemma short_steps w weight u by_ n : is_short w weight (calculation_of (stepped u by_ n)) ->
  is_short w weight (calculation_of u) /\ Z.abs (signed (wrap (by_ * weight))) * Z.of_nat n <= HALF.
Proof.
  intro short. split; [induction n; trivial; apply IHn; rewrite <- (weight_one weight); apply short |].
  destruct n as [| n]; [now rewrite Z.mul_0_r |].
  destruct short as (_ & _ & bound). refine (Z.le_trans _ _ _ _ (bound by_)).
  apply Z.mul_le_mono_nonneg_l; [apply Z.abs_nonneg |].
  change (Z.of_nat (S n) <= last_run by_ (calculation_of (stepped u by_ (S n)))). clear. generalize (S n) as m.
  induction m as [| m IH]; [apply last_run_positive |].
  change (Z.of_nat (S m) <= if by_ =? by_ then 1 + last_run by_ (calculation_of (stepped u by_ m)) else 0).
  rewrite Z.eqb_refl. lia.
Qed.

Lemma signed_congruent (a : word) : exists k, signed a = a + 0x100000000 * k.
Proof.
  exists (- ((a + 0x80000000) / 0x100000000)). unfold signed, sign_extend.
  change (2 ^ (32 - 1)) with 0x80000000. change (2 ^ 32) with 0x100000000. lia.
Qed.

Lemma signed_range (a : word) : - HALF <= signed a < HALF.
Proof.
  unfold signed, sign_extend, HALF. change (2 ^ (32 - 1)) with 0x80000000. change (2 ^ 32) with 0x100000000. lia.
Qed.

Lemma wrap_congruent (n : Z) : exists k, unsigned (wrap n) = n + 0x100000000 * k.
Proof. exists (- (n / 0x100000000)). lia. Qed.

Lemma wrap_shifted a b k : a = b + 0x100000000 * k -> wrap a = wrap b.
Proof. lia. Qed.

Fixpoint distance (all : list term) (counts : list Z) : Z :=
  match all, counts with t :: rest, n :: later => term_step t * n + distance rest later | _, _ => 0 end.

Definition is_tame (t : term) : Prop := wraps t = false.

Section Spans.
Variable w : world.

Definition origin (r : option root) : Z := match r with Some r => number (base_of w r) | None => 0 end.

Definition takes (v : value) (t : term) (n : Z) : Prop :=
  0 <= n /\ (n <= term_count t \/ unsigned (term_count t) = UNBOUNDED \/
    term_open t && walks w = true /\
    forall weight, is_short w weight (calculation_of v) -> Z.abs (signed (wrap (term_bits t * weight))) * n <= HALF).

Definition is_made_by (s : span_of_form) (make : list Z -> value) (v : value) : Prop :=
  exists counts, Forall2 (takes v) (terms s) counts
    /\ number v = wrap (origin (span_root s) + offset s + distance (terms s) counts)
      /\ (unstable s = false -> v = make counts).

Definition spans (s : span_of_form) (values : value -> Prop) : Prop :=
  (unstable s = false -> wild s = false /\ Forall is_tame (terms s)) /\
  exists make, forall v, values v -> wild s = false -> is_made_by s make v.

Definition may_span (found : option span_of_form) (values : value -> Prop) : Prop :=
  forall s, found = Some s -> spans s values.

Lemma spans_fewer s (values fewer : value -> Prop) : spans s values -> (forall v, fewer v -> values v) -> spans s fewer.
Proof. intros (? & make & ?) ?. split; eauto. Qed.

Lemma takes_in v part all counts :
  (forall weight, is_short w weight (calculation_of v) -> is_short w weight (calculation_of part)) ->
  Forall2 (takes part) all counts -> Forall2 (takes v) all counts.
Proof. induction 2; constructor; trivial. unfold takes in *. intuition. Qed.

Lemma split_counts v all counts : Forall2 (takes v) all counts -> forall more later,
  distance (all ++ more) (counts ++ later) = distance all counts + distance more later
  /\ firstn (length all) (counts ++ later) = counts /\ skipn (length all) (counts ++ later) = later.
Proof.
  induction 1 as [| ? ? ? ? _ _ IH]; intros; [easy |]. cbn. destruct (IH more later) as (-> & -> & ->).
  now rewrite Z.add_assoc.
Qed.

Lemma settled_step t : term_step (settled t) = term_step t.
Proof. unfold settled. now destruct wraps. Qed.

Lemma settled_takes v t n : takes v t n -> takes v (settled t) n.
Proof. unfold settled. destruct wraps; trivial. intros [? _]. split; auto. Qed.

Lemma settled_tame more : existsb wraps more = false -> Forall is_tame (map settled more).
Proof.
  induction more as [| t rest IH]; constructor; apply orb_false_elim in H as [tame ?]; auto. unfold settled.
  now rewrite tame.
Qed.

Lemma single_spans r n v : number v = wrap (origin r + unsigned n) -> spans (span_at r n) (eq v).
Proof.
  intro is_n. split; [split; constructor |]. exists (fun _ => v). intros ? <- _. exists []. cbn. now rewrite Z.add_0_r.
Qed.

Lemma single_value s values : spans s values -> is_single s = true ->
  exists only, forall v, values v -> v = only /\ number v = wrap (origin (span_root s) + offset s).
Proof.
  unfold is_single. intros (stable & make & all). destruct (terms s) eqn:none; [| easy]. intros is_stable%negb_true_iff.
  exists (make []). intros v (counts & counted & is_n & ?)%all; [| now apply stable]. rewrite none in *.
  inversion counted. subst counts.
  rewrite Z.add_0_r in is_n. auto.
Qed.

Lemma constant_value found values n : may_span found values -> constant_of found = Some n ->
  exists only, forall v, values v -> v = only /\ number v = n.
Proof.
  destruct found as [s |]; [| easy]. cbn. unfold has_root. intros H. destruct (span_root s) eqn:none; [easy |].
  destruct (is_single s) eqn:single; intros [= <-]. rewrite <- (wrap_word (offset s)).
  apply (single_value s values) in single; auto. now rewrite none in single.
Qed.

Lemma up_to_spans (greatest : word) : spans (up_to greatest) (fun v => number v <= greatest).
Proof.
  split; [easy |]. exists (fun _ => constant greatest). intros v ? _. exists [unsigned (number v)].
  split; [| split; [cbn [up_to span_root offset terms distance origin]; change (term_step _) with 1; lia | easy]].
  constructor; [| constructor]. split; [apply word_range | now left].
Qed.

Lemma wild_spans s values : spans (made_wild s) values.
Proof. split; [easy |]. now exists (fun _ => constant (wrap 0)). Qed.

Lemma step_spans s f by_ times : spans s (has w f) -> spans (span_step s by_ times) (has w (Stepped f by_ times)).
Proof.
  intros (stable & make & all). unfold span_step. set (more := if is_exact times then _ else _).
  split; cbn [add_terms unstable wild terms].
  { intros [[[]%stable _]%orb_false_elim ?]%orb_false_elim. split; trivial. apply Forall_app. auto using settled_tame. }
  exists (fun counts => stepped (make (firstn (length (terms s)) counts)) by_
    (Z.to_nat (least times + hd 0 (skipn (length (terms s)) counts)))).
  intros v (u & n & of_u & admitted & is_v) tame. destruct (all u of_u tame) as (counts & counted & is_n & is_u).
  assert (exists later, Forall2 (takes v) (map settled more) later /\ least times + hd 0 later = Z.of_nat n
    /\ distance (map settled more) later = signed by_ * hd 0 later) as (later & ? & total & far).
  { subst more. destruct (is_exact times) eqn:exact.
    - exists []. repeat split; [constructor | | now rewrite Z.mul_0_r]. clear - exact admitted.
      unfold is_exact, admits in *. cbn [hd]. counting.
    - exists [Z.of_nat n - least times]. cbn [map hd distance]. rewrite settled_step.
      repeat split; [| ring | unfold term_step; cbn [term_bits]; ring].
      constructor; [| constructor]. apply settled_takes. destruct admitted as [enough cases].
      split; [clear - enough; lia |].
      cbn [term_count term_open term_bits count_less most]. destruct (Z.eqb_spec (most times) UNBOUNDED); [auto |].
      destruct cases as [few | [| ?]]; [left; clear - enough few; lia | easy |]. right. right. split; trivial.
      rewrite is_v. intros weight [_ short]%short_steps. refine (Z.le_trans _ _ _ _ short).
      apply Z.mul_le_mono_nonneg_l; [apply Z.abs_nonneg | clear; lia]. }
  exists (counts ++ later). cbn [add_terms unstable terms span_root offset].
  destruct (split_counts _ _ _ counted (map settled more) later) as (-> & -> & ->). split; [| split].
  - apply Forall2_app; trivial. apply takes_in with u; trivial. rewrite is_v. now intros ? []%short_steps.
  - rewrite is_v, stepped_number, is_n, far, <- total. destruct (signed_congruent by_) as [k ->].
    rewrite Z.mul_add_distr_l, Z.mul_add_distr_r, <- Z.mul_assoc.
    generalize (k * hd 0 later) (by_ * hd 0 later) (by_ * least times). clear. lia.
  - intros [[<-%is_u _]%orb_false_elim _]%orb_false_elim. now rewrite total, Nat2Z.id.
Qed.

(** Values that are made by one function of another value, and whose number is a multiple of that one's. *)
Lemma times_spans found (values : value -> Prop) (factor : word) (g : value -> value) : may_span found values ->
  (forall v, values v -> number (g v) = wrap (number v * factor)) ->
  (forall v weight, values v -> is_short w weight (calculation_of (g v)) ->
    is_short w (wrap (factor * weight)) (calculation_of v)) ->
  may_span (span_times found factor) (fun result => exists v, values v /\ result = g v).
Proof.
  intros H multiplies weighs result. destruct found as [s |]; [| easy]. destruct (H s eq_refl) as (stable & make & all).
  unfold span_times, has_root. destruct (span_root s) eqn:no_root; intros [= <-].
  split; cbn [add_terms unstable wild terms app].
  { intros [[]%stable ?]%orb_false_elim. auto using settled_tame. }
  exists (fun counts => g (make counts)). intros ? (v & of_v & ->) tame.
  destruct (all v of_v tame) as (counts & counted & is_n & is_v).
  exists counts. cbn [add_terms unstable terms span_root offset app]. split; [| split].
  - specialize (fun weight => weighs v weight of_v). clear - counted weighs.
    induction counted as [| t n ? ? [? cases]]; constructor; trivial. apply settled_takes. split; trivial.
    destruct cases as [| [| [? bound]]]; auto. right. right. split; trivial. intros weight short%weighs%bound.
    cbn [scaled term_bits].
    replace (wrap (wrap _ * weight)) with (wrap (term_bits t * wrap (factor * weight))); trivial.
    apply word_eq. now rewrite !unsigned_wrap, Zmult_mod_idemp_l, Zmult_mod_idemp_r, Z.mul_assoc.
  - assert (exists k, distance (map settled (map (scaled factor) (terms s))) counts = distance
      (terms s) counts * factor + 0x100000000 * k) as [k ->].
    { clear - counted. induction counted as [| t n ? ? _ _ [k IH]]; [now exists 0 |]. cbn [map distance].
    rewrite IH, settled_step.
      unfold term_step. cbn [scaled term_bits]. destruct (signed_congruent (term_bits t)) as [h ->].
      destruct (signed_congruent (wrap (term_bits t * factor))) as [i ->],
        (wrap_congruent (term_bits t * factor)) as [j ->].
      exists (k + (i + j - h * factor) * n). ring. }
    rewrite multiplies, is_n, no_root by trivial. cbn [origin].
    destruct (wrap_congruent (0 + offset s + distance (terms s) counts)) as [i ->],
      (wrap_congruent (offset s * factor)) as [j ->].
    apply wrap_shifted with (i * factor - j - k). ring.
  - now intros [<-%is_v _]%orb_false_elim.
Qed.

(** Values that are made by one function of two others, and whose number is their sum. *)
Lemma sum_spans lhs rhs (lefts rights : value -> Prop) (g : value -> value -> value) :
  may_span lhs lefts -> may_span rhs rights ->
  (forall a b, lefts a -> rights b -> number (g a b) = wrap (number a + number b) /\
     forall weight, is_short w weight (calculation_of (g a b)) -> is_short w weight (calculation_of a)
       /\ is_short w weight (calculation_of b)) ->
  may_span (span_sum lhs rhs) (fun result => exists a b, lefts a /\ rights b /\ result = g a b).
Proof.
  intros of_lhs of_rhs adds result.
  destruct lhs as [s |], rhs as [t |]; cbn [span_sum]; [destruct (_ && _) eqn:one_root | ..];
    intros [= <-]; try apply wild_spans.
  destruct (of_lhs s eq_refl) as (stable & make & all), (of_rhs t eq_refl) as (stable' & make' & all').
  split; cbn [unstable wild terms].
  { intros [[-> ?]%stable [-> ?]%stable']%orb_false_elim. split; trivial. now apply Forall_app. }
  exists (fun counts => g (make (firstn (length (terms s)) counts)) (make' (skipn (length (terms s)) counts))).
  intros ? (a & b & of_a & of_b & ->) [tame tame']%orb_false_elim. destruct (adds a b of_a of_b) as [sum short].
  destruct (all a of_a tame) as (counts & counted & n_a & is_a), (all' b of_b tame') as (later & ? & n_b & is_b).
  exists (counts ++ later). cbn [unstable terms span_root offset].
  destruct (split_counts _ _ _ counted (terms t) later) as (-> & -> & ->). split; [| split].
  - apply Forall2_app; [apply takes_in with a | apply takes_in with b]; trivial; now intros ? []%short.
  - replace (origin (if has_root s then _ else _)) with (origin (span_root s) + origin (span_root t)).
    + rewrite sum, n_a, n_b. clear. lia.
    + unfold has_root in *. destruct (span_root s), (span_root t); try easy; apply Z.add_0_r.
  - now intros [<-%is_a <-%is_b]%orb_false_elim.
Qed.

Lemma distance_shown v all counts : Forall2 (takes v) all counts ->
  (forall t, In t all -> is_endless_term t = true -> term_step t = 0) ->
  furthest Z.min all <= distance all counts <= furthest Z.max all.
Proof.
  induction 1 as [| t n rest later [positive cases] _ IH]; intro still; [easy |].
  specialize (IH (fun t listed => still t (or_intror listed))). specialize (still t (or_introl eq_refl)).
  change (furthest ?way (t :: rest)) with
    ((if term_count t =? UNBOUNDED then 0 else way (term_step t * term_count t) 0) + furthest way rest). cbn [distance].
  unfold is_endless_term in still.
  destruct (Z.eqb_spec (term_count t) UNBOUNDED); [rewrite still by apply orb_true_r; clear - IH; lia |].
  destruct (term_open t); [rewrite still by easy; clear - IH; lia |]. destruct cases as [few | [| []]]; try easy.
  assert (bounded : term_step t * n <= term_step t * term_count t /\ 0 <= term_step t * n
                   \/ term_step t * term_count t <= term_step t * n /\ term_step t * n <= 0).
  { destruct (Z.le_ge_cases 0 (term_step t));
      auto using Z.mul_le_mono_nonneg_l, Z.mul_le_mono_nonpos_l, Z.mul_nonneg_nonneg, Z.mul_nonpos_nonneg. }
  clear - bounded IH. lia.
Qed.

Lemma masked_spans found (values : value -> Prop) (mask : word) (g : value -> value) : may_span found values ->
  (forall v, values v -> number (g v) = apply And (number v) mask) ->
  may_span (span_masked found mask) (fun result => exists v, values v /\ result = g v).
Proof.
  intros H masks result. unfold span_masked. destruct (HALF <=? mask); intros [= <-].
  assert (any : spans (up_to mask) (fun result => exists v, values v /\ result = g v)).
  { apply (spans_fewer _ _ _ (up_to_spans mask)). intros ? (v & of_v & ->). rewrite masks by trivial.
    assert (among : bits_among (Z.land (number v) mask) mask)
      by (intros i _; rewrite Z.land_spec; now intros []%andb_prop).
    apply among_le in among; [| apply word_range]. unfold apply. clear - among. lia. }
  destruct found as [s |]; trivial. destruct (_ && _) eqn:fits; trivial. clear any.
  unfold lies_within, is_endless in fits.
  apply andb_prop in fits as [power%Z.eqb_eq
    [[[no_root%negb_true_iff [_ ends]%negb_true_iff%orb_false_elim]%andb_prop low]%andb_prop high]%andb_prop].
  assert (closed : forall t, In t (terms s) -> is_endless_term t = false).
  { intros t ?. apply not_true_is_false. intro. rewrite (proj2 (existsb_exists _ _)) in ends; eauto. easy. }
  destruct (H s eq_refl) as (stable & make & all). split; trivial. exists (fun counts => g (make counts)).
  intros ? (v & of_v & ->) tame. destruct (all v of_v tame) as (counts & counted & is_n & is_v). exists counts.
  split; [| split].
  - clear - counted closed. induction counted as [| t n ? ? [? cases]]; constructor; auto using in_cons. split; trivial.
    destruct (orb_false_elim _ _ (closed t (in_eq _ _))) as [shut _]. rewrite shut in cases.
    now destruct cases as [| [| []]]; auto.
  - apply distance_shown in counted; [| intros t ?%closed; congruence].
    assert (small : number v <= mask).
    { unfold lowest, highest, first_number in *. rewrite no_root in *. unfold has_root in no_root.
    destruct (span_root s); [easy |].
      cbn [origin] in is_n. clear - counted low high is_n. lia. }
    rewrite masks, <- is_n by trivial. unfold apply. replace (unsigned mask) with (Z.ones (Z.log2 (mask + 1)))
      by (rewrite Z.ones_equiv, <- power; ring_simplify; apply Z.pred_succ).
    rewrite Z.land_ones, <- power, Z.mod_small; auto using wrap_word, Z.log2_nonneg. clear - small. lia.
  - now intros <-%is_v.
Qed.

(** A sum that takes one operand [factor] times is read as the sum of the other and this product. *)
Definition product (factor : word) (v : value) : value := calculated Mul v (constant factor).
Definition operand_of (v : value) : calculation := match calculation_of v with Joined _ lhs _ => lhs | other =>
  other end.

Lemma short_product factor v weight :
  is_short w weight (calculation_of (product factor v)) <-> is_short w (wrap (factor * weight)) (calculation_of v).
Proof.
  cbn [product calculated joined constant calculation_of is_short weights fst last_run]. rewrite of_literal.
  split; [tauto |]. repeat split; trivial. intro. now rewrite Z.mul_0_r.
Qed.

Lemma product_spans found values factor : may_span found values ->
  may_span (span_times found factor) (fun result => exists v, values v /\ result = product factor v).
Proof. intro. apply times_spans; trivial. intros ? ? _. apply short_product. Qed.

Definition results_of (g : alu) (lefts rights : value -> Prop) (v : value) : Prop :=
  exists a b, lefts a /\ rights b /\ v = calculated g a b.

Lemma add_spans lhs rhs lefts rights :
  may_span lhs lefts -> may_span rhs rights -> may_span (span_sum lhs rhs) (results_of Add lefts rights).
Proof.
  intros. apply sum_spans; trivial. intros. split; trivial. intros weight (a_short & b_short & _).
  now rewrite <- (weight_one weight).
Qed.

Lemma subtract_spans lhs rhs lefts rights : may_span lhs lefts -> may_span rhs rights ->
  may_span (span_sum lhs (span_times rhs (wrap (-1)))) (results_of Sub lefts rights).
Proof.
  intros of_lhs of_rhs s H.
  pose (join a b := {| number := apply Add (number a) (number b);
    calculation_of := Joined (ByAlu Sub) (calculation_of a) (operand_of b) |}).
  eapply spans_fewer; [refine (sum_spans _ _ _ _ join of_lhs (product_spans _ _ _ of_rhs) _ _ H) |].
  - intros a ? _ (b & _ & ->). split; trivial. intros weight (a_short & b_short & _).
    split; [now rewrite <- (weight_one weight) | now apply short_product].
  - intros ? (a & b & ? & ? & ->). exists a, (product (wrap (-1)) b). repeat split; eauto.
    apply (f_equal (fun n => Build_value n _)).
    cbn [product calculated joined constant number]. unfold apply. change (unsigned (wrap (-1))) with 0xffffffff. clear.
    lia.
Qed.

Lemma shift_add_spans g factor lhs rhs lefts rights : may_span lhs lefts -> may_span rhs rights ->
  (forall a b, apply g a b = wrap (a * factor + b) /\ weights g a b = (wrap factor, wrap 1)) ->
  may_span (span_sum (span_times lhs (wrap factor)) rhs) (results_of g lefts rights).
Proof.
  intros of_lhs of_rhs is_g s H.
  pose (join a b := {| number := apply Add (number a) (number b);
    calculation_of := Joined (ByAlu g) (operand_of a) (calculation_of b) |}).
  eapply spans_fewer; [refine (sum_spans _ _ _ _ join (product_spans _ _ _ of_lhs) of_rhs _ _ H) |].
  - intros ? b (a & _ & ->) _. split; trivial. intros weight (a_short & b_short & _).
    rewrite (proj2 (is_g _ _)) in a_short, b_short.
    split; [now apply short_product | now rewrite <- (weight_one weight)].
  - intros ? (a & b & ? & ? & ->). exists (product (wrap factor) a), b. repeat split; eauto.
    apply (f_equal (fun n => Build_value n _)).
    rewrite (proj1 (is_g _ _)). apply word_eq. cbn [product calculated joined constant number]. unfold apply.
    now rewrite !unsigned_wrap, Zmult_mod_idemp_r, Zplus_mod_idemp_l.
Qed.

Lemma calc_spans g lhs rhs (lefts rights : value -> Prop) : may_span lhs lefts -> may_span rhs rights ->
  (forall v, lefts v -> is_consistent w v) -> (forall v, rights v -> is_consistent w v) ->
  may_span (span_calc g lhs rhs) (results_of g lefts rights).
Proof.
  intros of_lhs of_rhs left_numbers right_numbers s. unfold span_calc.
  destruct (constant_of lhs) as [m |] eqn:left_constant, (constant_of rhs) as [n |] eqn:right_constant;
    try apply (constant_value _ _ _ of_lhs) in left_constant as [a is_a]; try apply (constant_value _ _ _ of_rhs) in
      right_constant as [b is_b].
  { intros [= <-]. apply spans_fewer with (eq (joined (ByAlu g) (apply g m n) a b));
    [apply single_spans; symmetry; apply wrap_word |].
    now intros ? (? & ? & [-> <-]%is_a & [-> <-]%is_b & ->). }
  2: pose (by_constant v := joined (ByAlu g) (apply g (number v) n) v b);
    pose (operands v := lefts v /\ number_of w (calculation_of b) = n);
    assert (of_operands : may_span lhs operands)
      by (intros ? wide%of_lhs; now apply (spans_fewer _ _ _ wide); intros ? []);
    assert (fewer : forall v, results_of g lefts rights v -> exists u, operands u /\ v = by_constant u)
      by (intros ? (u & y & ? & of_y & ->); pose proof (right_numbers y of_y); apply is_b in of_y as [-> <-];
        now exists u).
  all: destruct g; try discriminate; try (now apply add_spans); try (now apply shift_add_spans);
    try (destruct lhs; [now apply subtract_spans | discriminate]); intro H.
  - pose (operands v := rights v /\ number_of w (calculation_of a) = m).
    assert (of_operands : may_span rhs operands)
      by (intros ? wide%of_rhs; now apply (spans_fewer _ _ _ wide); intros ? []).
    eapply spans_fewer; [refine
      (times_spans _ _ _ (fun v => joined (ByAlu Mul) (apply Mul m (number v)) a v) of_operands _ _ _ H) |].
    + intros. now rewrite Z.mul_comm.
    + intros v weight [_ <-] (_ & short & _). exact short.
    + intros ? (x & u & of_x & ? & ->). pose proof (left_numbers x of_x). apply is_a in of_x as [-> <-]. now exists u.
  - now refine (spans_fewer _ _ _ (masked_spans _ _ _ _ of_operands _ _ H) fewer).
  - refine (spans_fewer _ _ _ (times_spans _ _ _ _ of_operands _ _ _ H) fewer);
      [| now intros v weight [_ <-] [short _]].
    intros v _. apply word_eq. cbn [by_constant joined number]. unfold apply.
    rewrite Z.shiftl_mul_pow2, !unsigned_wrap, Zmult_mod_idemp_r; trivial. now apply Z.mod_pos_bound.
  - refine (spans_fewer _ _ _ (times_spans _ _ _ _ of_operands _ _ _ H) fewer);
      [easy | now intros v weight [_ <-] [short _]].
Qed.

Lemma rebuilt_value found values s : may_span found values -> span_rebuilt found = Some s ->
  exists r n, s = span_at r n /\ forall u, values u -> rebuilt w u = rebuilt_at w (wrap (origin r + n)).
Proof.
  destruct found as [inner |]; [| easy]. cbn [span_rebuilt]. destruct (_ && _) eqn:both; intros H [= <-].
  apply andb_prop in both as [single aligned].
  do 2 eexists. split; [reflexivity |]. destruct (single_value _ _ (H _ eq_refl) single) as [? all].
  intros u [_ is_n]%all.
  assert (whole : origin (span_root inner) mod 4 = 0)
    by (destruct (span_root inner); [now apply frames_are_aligned | easy]).
  unfold rebuilt. rewrite is_n. f_equal. clear - whole. lia.
Qed.

Theorem span_of_sound f : may_span (span_of f) (has w f).
Proof.
  induction f as [n | r | from IH by_ times | g lhs ? rhs ? | input IH | greatest]; cbn [span_of].
  - intros ? [= <-]. apply spans_fewer with (eq (constant n)); [apply single_spans; symmetry; apply wrap_word | easy].
  - intros ? [= <-]. apply spans_fewer with (eq (base_of w r)); [apply single_spans; cbn [origin]; lia | easy].
  - destruct (span_of from); intros ? [= <-]. now apply step_spans, IH.
  - apply calc_spans; trivial; apply has_consistent.
  - intros s (r & n & -> & all)%(rebuilt_value _ _ _ IH).
    apply spans_fewer with (eq (rebuilt_at w (wrap (origin r + n)))); [now apply single_spans |].
    now intros ? (u & <-%all & ->).
  - destruct (_ <? _); intros ? [= <-]. apply (spans_fewer _ _ _ (up_to_spans greatest)). now intros ? [].
Qed.

End Spans.
