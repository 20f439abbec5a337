"""The few words that a table needs, in more languages: its sexes, totals and headers."""

SEX_WORDS = {
    "female": "žena ženy kobieta kobiety nők ženske žene naine naised sievietes moterys femei dones kadın "
    "perempuan женщины жінки жени γυναίκες θήλεις 女 女性 여 여자 여성 жене",
    "male": "muž muži mężczyzna mężczyźni férfi férfiak moški muškarci mees mehed vīrieši vyrai bărbați "
    "homes erkek laki-laki мужчины чоловіки мъже мажи мушкарци άνδρες άρρενες 男 男性 남 남자 남성",
    "total": "celkem spolu ogółem razem összesen együtt skupaj ukupno kokku pavisam kopā išviso toplam "
    "jumlah всего итого обапола усього общо σύνολο 総数 男女計 合計 計 合计 总计 總計 계 합계 전체 "
    "mehedjanaised vyraiirmoterys ambdóssexes",
    "unknown": "nezjištěno nieustalony ismeretlen teadmata bilinmeyen неизвестно 不詳 年齢不詳 미상 연령미상",
}
PART_WORDS = {
    "age": "věk věkováskupina wiek grupawieku grupywieku életkor korév korcsoport starost vanus vanuserühm "
    "vecums amžius vârsta grupedevârstă edat yaş yaşgrubu umur kelompokumur возраст вік възраст ηλικία "
    "年齢 年齢各歳 年齢階級 年龄 年齡 연령 연령별",
    "year": "rok év godina leto aasta gads metai perioade yıl tahun год годы рік година έτος 年 年次 年份 "
    "時間軸 시점 연도",
    "sex": "pohlaví pohlavie płeć spol sugu dzimums lytis cinsiyet jeniskelamin пол стать φύλο 男女 男女別 "
    "性別 性别 성별",
}
VALUE_WORDS = "hodnota wartosc ertek vrednost vertiba reiksme valoare deger значение"
