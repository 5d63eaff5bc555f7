// Tables that hold every row, and put only a page of them on the screen.

const PAGE_ROWS = 20;
const PRINTED_ROWS = 200; // of genes, outliers or a very large tree, unless the reader has asked for all
const LONG_TEXT = 24; // letters, above which a column may break within a word
const plain = (text) => text.toLowerCase().replaceAll("_", " ").trim();
const collator = new Intl.Collator("en", { numeric: true });

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function formatted(value, digits) {
  if (value === null || digits === null) return value ?? "";
  return digits ? String(Number(value.toPrecision(digits))) : wholeNumber.format(value);
}

class Table {
  constructor(box) {
    Object.assign(this, tables[box.dataset.table], { box, name: box.dataset.table });
    this.start = 0;
    this.size = PAGE_ROWS;
    this.matches = new Set();
    this.listed = this.rows;
    this.filter = box.querySelector("input");
    this.classes = this.columns.map((column, k) => {
      if (column.digits !== null) return "";
      return this.rows.some((row) => row[k]?.length > LONG_TEXT) ? "text long" : "text";
    });
    this.headings = this.columns.map((column, k) => {
      const button = element("button", { type: "button", onclick: () => this.sortBy(k) }, column.title);
      return element("th", { className: this.classes[k], scope: "col" }, button);
    });
    box.querySelector("thead").append(element("tr", {}, ...this.headings));
    this.filter.addEventListener("input", () => this.refilter());
    for (const button of box.querySelectorAll("[data-turn]")) {
      button.addEventListener("click", () => this.show(this.start + button.dataset.turn * this.size));
    }
    box.querySelector("[data-all]").addEventListener("click", (event) => {
      this.size = this.size === PAGE_ROWS ? this.rows.length : PAGE_ROWS;
      event.target.textContent = this.size === PAGE_ROWS ? "Show all" : "Show fewer";
      this.show(0);
    });
    this.show(0);
  }

  // Empty cells come last, either way.
  sortBy(k) {
    const sign = this.headings[k].getAttribute("aria-sort") === "ascending" ? -1 : 1;
    const compare = this.columns[k].digits === null ? collator.compare : (a, b) => a - b;
    this.rows.sort(({ [k]: a }, { [k]: b }) => (a === null || b === null ? (a === null) - (b === null) : sign * compare(a, b)));
    for (const heading of this.headings) heading.removeAttribute("aria-sort");
    this.headings[k].setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    this.refilter();
  }

  // Among the rows, those that have some text in a column that passes a test.
  having(wanted, isSearched) {
    const places = this.columns.flatMap((column, k) => (isSearched(column) ? [k] : []));
    return this.rows.filter((row) => places.some((k) => plain(String(row[k] ?? "")).includes(wanted)));
  }

  refilter() {
    const wanted = plain(this.filter.value);
    const found = new Set(this.having(wanted, (column) => column.digits === null || column.key === "branch"));
    // A branch names only the first few of the taxa that it `holds`.
    const under = sumUnder(figure.trees[speciesTree].parent, (leaf) => Number(plain(figure.taxa[leaf]).includes(wanted)));
    const hasTaxon = (node) => (node > 0 ? under[node] : under.at(-1) - under[-node]) > 0;
    this.listed = this.rows.filter((row) => !wanted || found.has(row) || (this.holds && hasTaxon(this.holds[row[0]])));
    this.show(0);
  }

  // Turn to the page that has a row.
  turnTo(row) {
    if (!this.listed.includes(row)) {
      this.filter.value = "";
      this.listed = this.rows;
    }
    const place = this.listed.indexOf(row);
    this.show(place - (place % this.size));
  }

  show(start = this.start, size = this.size) {
    const rows = this.listed.slice(start, start + size);
    const body = document.createDocumentFragment();
    for (const row of rows) body.append(this.line(row));
    this.box.querySelector("tbody").replaceChildren(body);
    const [previous, next] = this.box.querySelectorAll("[data-turn]");
    previous.disabled = !start;
    next.disabled = start + size >= this.listed.length;
    for (const button of this.box.querySelectorAll(".tools button")) button.hidden = this.rows.length <= PAGE_ROWS;
    const [first, last, count, all] = [start + 1, start + rows.length, this.listed.length, this.rows.length].map(wholeNumber.format);
    const range = rows.length ? `Rows ${first} to ${last} of ${count}` : "No rows";
    this.box.querySelector(".count").textContent = `${range}${count === all ? "" : `, filtered from ${all}`}. ${this.file} has them all.`;
    if (size === this.size) this.start = start;
  }

  line(row) {
    const cells = this.columns.map((column, k) => {
      const text = formatted(row[k], column.digits);
      const link = column.key === "branch" && element("a", { className: "to-branch", href: `#branch-${row[k]}` }, text);
      return element("td", { className: this.classes[k] }, link || text);
    });
    const state = row === this.current ? "match current" : this.matches.has(row) ? "match" : "";
    return element("tr", { className: state }, ...cells);
  }

  print() {
    const isLong = ["genes", "outliers"].includes(this.name) || leafCount > figure.MOST_WHOLE;
    this.show(0, isLong && this.size === PAGE_ROWS ? PRINTED_ROWS : Infinity);
  }
}

const allTables = [...document.querySelectorAll(".table")].map((box) => new Table(box));
